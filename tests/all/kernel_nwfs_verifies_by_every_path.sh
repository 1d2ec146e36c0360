#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

new_nwfs ssd capacity=8m "${wearing_nameless[@]}"
# Each job has a file of its own. fio would write anew one whose size is no multiple of its blocks.
paths=(--directory="$mnt" --size=240k --fallocate=none --rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal
	--name=mapped --ioengine=mmap
	--name=spliced --ioengine=splice --bs=12k
	--name=odd --bs=960
	--name=direct --direct=1 --bs=24k
	--name=aio --direct=1 --ioengine=libaio --iodepth=16
	--name=ring --direct=1 --ioengine=io_uring --iodepth=16 --bs=8k
	--name=ring_overwriting --direct=1 --ioengine=io_uring --iodepth=16 --overwrite=1
	--name=ring_cached --ioengine=io_uring --iodepth=16
	--name=extending --direct=1 --ioengine=libaio --iodepth=16 --rw=write --create_on_open=1
	--name=unaligned --direct=1 --ioengine=libaio --iodepth=16 --bs=1536
	--name=unaligned_memory --direct=1 --iomem_align=512)
fio "${paths[@]}" >/dev/null
mount_nwfs_again ssd
fio --verify_only=1 "${paths[@]}" >/dev/null

# O_DIRECT goes to the device, and agrees with the page cache both ways.
random_file first 64k
random_file second 64k
cp first $mnt/both
dd if=$mnt/both bs=64k iflag=direct status=none | cmp - first
cmp first $mnt/both
before=$(counter ssd host_bytes_read)
dd if=$mnt/both of=/dev/null bs=64k iflag=direct status=none
holds "$(counter ssd host_bytes_read) - $before >= 65536"
before=$(counter ssd host_bytes_written)
dd if=second of=$mnt/both bs=64k oflag=direct conv=notrunc status=none
holds "$(counter ssd host_bytes_written) - $before >= 65536"
cmp second $mnt/both

# tmpfs says what these should leave.
for file in model $mnt/holes; do
	cp first "$file"
	fallocate --punch-hole --offset 5000 --length 20000 "$file"
	truncate -s 50001 "$file"
	fallocate --offset 60000 --length 40000 "$file"
done
for mode in --keep-size --zero-range --collapse-range --insert-range; do
	refused "supported" fallocate $mode --offset 4096 --length 4096 $mnt/holes
done
cmp model $mnt/holes
mount_nwfs_again ssd
cmp model $mnt/holes
same "$(xfs_io -c 'seek -ar 0' $mnt/holes | tail -n +2 | xargs)" "DATA 0 HOLE 8192 DATA 24576 HOLE 53248 DATA 57344 HOLE 100000"
same "$(lsattr -l $mnt/holes | xargs)" "$mnt/holes ---"
unmount_nwfs ssd
