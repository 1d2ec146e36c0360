#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 4M
random_file patch 256k
for ftl in nameless page; do
	new_nwfs ssd ftl=$ftl capacity=4m planes=2 pages_per_block=8 delay=0
	truncate -s 1M $mnt/sparse
	empty=$(stat -fc %f $mnt)
	refused "error writing '$mnt/full': No space left" dd if=data of=$mnt/full bs=12k
	taken=$(stat -c %s $mnt/full)
	holds "$taken > 3 * MiB"
	head -c "$taken" data >expected

	# Overwriting needs no space. Filling a hole does, and a mapping can only say so by SIGBUS.
	for file in expected $mnt/full; do dd if=patch of="$file" bs=64k seek=3 conv=notrunc,fsync status=none; done
	status=0
	xfs_io -c 'mmap 0 1m' -c 'mwrite 0 1m' $mnt/sparse || status=$?
	same "$(kill -l $status)" BUS
	refused "No space left" dd if=data of=$mnt/sparse bs=1M count=1 oflag=direct conv=notrunc
	refused "No space left" fallocate --length 1M $mnt/sparse

	mount_nwfs_again ssd
	cmp expected $mnt/full
	truncate -s 0 $mnt/sparse
	rm $mnt/full
	same "$(stat -fc %f $mnt)" "$empty"
	dd if=data of=$mnt/again bs=1M count=3 conv=fsync status=none
	unmount_nwfs ssd
	flashbed remove ssd
done
