#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=32m write_buffer=1m delay=0
printf 'label: gpt\n,8M\n,8M\n' | sfdisk -q /dev/ssd
random_file data 1M
head -c 1M /dev/zero >zeros

# cached FILE MIB: the partition has the file there, through its page cache, which stays while it is open.
exec 3<>/dev/ssdp2
cached() {
	dd if=/dev/ssdp2 bs=1M skip="$2" count=1 status=none | cmp - "$1"
}

# The source is only in the page cache, and so are the target's zeros.
dd if=data of=/dev/ssdp2 bs=1M status=none
cached zeros 2
flashbed cmd ssdp2 share --address 512 --argument 0 --count 256
cached data 2
cached data 0
flashbed cmd ssdp2 remap --address 1024 --argument 0 --count 256
cached zeros 0
cached data 4
same "$(counter ssd shared_units)" 256

refused overlap flashbed cmd ssdp2 share --address 513 --argument 512 --count 2
refused "past the end" flashbed cmd ssdp2 share --address 0 --argument 2047 --count 2
refused "past the end" flashbed cmd ssdp2 remap --address 2047 --argument 0 --count 2
refused "256 MiB" flashbed cmd ssdp2 share --address 0 --argument 512 --count 0
refused "only a program" flashbed cmd ssdp2 commit
flashbed cmd ssdp2 barrier

# What is read while a transaction is open is not served after its commit.
transactions /dev/ssdp2 commit_drops_cached_pages
transactions /dev/ssdp2 killed_owner_changes_nothing
same "$(counter ssd transactions_open)" 0
exec 3<&-

flashbed power-cut ssd
flashbed power-on ssd
flashbed save ssd image
flashbed create copy --image image
for device in ssd copy; do
	matches zeros $device skip=9
	matches data $device skip=11
	matches data $device skip=13
	consistent $device
done
