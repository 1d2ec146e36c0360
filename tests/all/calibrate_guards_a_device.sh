#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Flash so slow that even an emulated host keeps up with it, in pages so large that it is soon written.
slow=(capacity=32m planes=32 page_size=64k pages_per_block=4 read_us=10000 program_us=6000)

# calibrate NAME [OPTION...]
calibrate() {
	flashbed calibrate --device "/dev/$1" --seconds 0.01 --budget 1 --output profile.toml --save-table table "${@:2}"
}

create ssd0 "${slow[@]}"
refused "Write data to it first" calibrate ssd0
printf 'label: dos\n,2M\n' | sfdisk -q /dev/ssd0
random_file data 12m
store data ssd0 seek=8

mkswap -q /dev/ssd0p1
swapon /dev/ssd0p1
refused "it is in use" calibrate ssd0 --destroy-data
swapoff /dev/ssd0p1
mkfs.ext4 -q -F -O ^has_journal /dev/ssd0p1
mount -o ro /dev/ssd0p1 $mnt
refused "it is in use" calibrate ssd0
refused "it is in use" calibrate ssd0p1 --destroy-data
umount $mnt
exec 3</dev/ssd0p1
refused "has it open" calibrate ssd0 --destroy-data 3<&-
exec 3<&-
test ! -e profile.toml

# Without --destroy-data it writes nothing, and reads only what holds data.
written=$(counter ssd0 host_bytes_written)
calibrate ssd0 >/dev/null
same "$(counter ssd0 host_bytes_written)" "$written"
matches data ssd0 skip=8
same "$(grep -c '^[a-z]*write\s' table)" 0
holds "$(awk '$1 == "randread" && $2 == 4096 && $3 == 1 { print int($6) }' table) > 8000"

# It keeps to the write pointers, the zones' capacity and the limit on open zones.
create zoned "${slow[@]}" ftl=zoned capacity=64m zone_size=4 zone_capacity=3m zone_nr_conv=1 zone_max_open=2 zone_max_active=2
refused "Write data to it first" calibrate zoned --assume-written
calibrate zoned --destroy-data >/dev/null
same "$(grep -E '^# (ftl|zone_)' table | cut -d ' ' -f 3 | xargs)" "zoned 4MiB 3MiB 1 2 2"
same "$(awk '$1 == "write" && $2 == 131072 { print $4 }' table | xargs)" "1 2"
grep -q '^randread' table
consistent zoned
