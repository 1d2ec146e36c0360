#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd0 capacity=32m write_buffer=1m delay=0
printf 'label: gpt\n,8M\n,8M\n' | sfdisk -q /dev/ssd0
random_file data 1M
head -c 1M /dev/zero >zeros

# cached FILE MIB: the partition has the file there, through its page cache, which stays while it is open.
exec 3<>/dev/ssd0p2
cached() {
	dd if=/dev/ssd0p2 bs=1M skip="$2" count=1 status=none | cmp - "$1"
}

# The source is only in the page cache, and so are the target's zeros.
dd if=data of=/dev/ssd0p2 bs=1M status=none
cached zeros 2
flashbed cmd ssd0p2 share --address 512 --argument 0 --count 256
cached data 2
cached data 0
flashbed cmd ssd0p2 remap --address 1024 --argument 0 --count 256
cached zeros 0
cached data 4
same "$(counter ssd0 shared_units)" 256

refused overlap flashbed cmd ssd0p2 share --address 513 --argument 512 --count 2
refused "past the end" flashbed cmd ssd0p2 share --address 0 --argument 2047 --count 2
refused "past the end" flashbed cmd ssd0p2 remap --address 2047 --argument 0 --count 2
refused "256 MiB" flashbed cmd ssd0p2 share --address 0 --argument 512 --count 0
refused "only a program" flashbed cmd ssd0p2 commit
flashbed cmd ssd0p2 barrier

# What is read while a transaction is open is not served after its commit.
transactions /dev/ssd0p2 commit_drops_cached_pages
transactions /dev/ssd0p2 killed_owner_changes_nothing
same "$(counter ssd0 transactions_open)" 0
exec 3<&-

flashbed power-cut ssd0
flashbed power-on ssd0
flashbed save ssd0 image
flashbed create copy --image image
for device in ssd0 copy; do
	matches zeros $device skip=9
	matches data $device skip=11
	matches data $device skip=13
	consistent $device
done
