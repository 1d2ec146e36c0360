#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# units FILE: the shortest and the longest atomic write, by statx.
units() {
	xfs_io -r -c 'statx -r -m 0x10000' "$1" | awk '/atomic_write_unit_m(in|ax) / { print $3 }' | xargs
}

# write_atomically FILE OFFSET LENGTH
write_atomically() {
	xfs_io -d -c "pwrite -q -A -V 1 -S 0x55 -b $3 $2 $3" "$1"
}
printf 'U%.0s' {1..16384} >expected

create ssd capacity=16m delay=0
same "$(units /dev/ssd)" "0 0"
refused 'not supported' write_atomically /dev/ssd 0 4k
flashbed remove ssd

refused 'more than max_sectors' create ssd atomic_write_bytes=64k max_sectors=64
create ssd atomic_write_bytes=1m logical_block_size=4096 store_data=0 delay=0
same "$(units /dev/ssd)" "4096 $MiB"
write_atomically /dev/ssd 1m 1m
same "$(counter ssd host_atomic_writes) $(counter ssd host_bytes_written)" "1 $MiB"
flashbed remove ssd

create ssd capacity=32m atomic_write_bytes=16k delay=0
same "$(units /dev/ssd)" "512 16384"
refused 'Invalid argument' write_atomically /dev/ssd 0 32k
refused 'Invalid argument' write_atomically /dev/ssd 4k 8k

# Within a unit it costs what any write does.
write_atomically /dev/ssd 1m 4k
write_atomically /dev/ssd 2m 512
same "$(counter ssd flash_programs) $(counter ssd host_atomic_writes)" "2 0"

# In a partition that starts within a unit, a write covers two in part, and leaves their rest.
random_file data 32k
store data ssd seek=1
sfdisk -q /dev/ssd <<<'65,'
write_atomically /dev/ssd1 0 8k
dd if=expected of=data bs=512 count=16 seek=1 conv=notrunc status=none
matches data ssd bs=32k skip=1

mkfs.ext4 -q -F -b 4096 -O bigalloc -C 16k /dev/ssd
mount /dev/ssd $mnt
touch $mnt/file
same "$(units $mnt/file)" "4096 16384"
write_atomically $mnt/file 0 16k
cmp expected $mnt/file
