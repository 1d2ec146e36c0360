#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The demo has ext4 on all three.
is_long || block_ftls=(page)
passes 8
random_file data 6M
for ftl in "${block_ftls[@]}"; do
	create ssd ftl="$ftl" capacity=24m planes=4 pages_per_block=16
	mkfs.ext4 -q /dev/ssd
	mount -o discard /dev/ssd $mnt
	cp data $mnt/kept
	cp data $mnt/deleted
	sync
	rm $mnt/deleted
	verified_fio $mnt/churn --size=10m --bs=8k --fsync=128
	umount $mnt
	holds "$(counter ssd host_bytes_written) > 3 * 24 * MiB && $(counter ssd gc_units_moved) > 0"
	e2fsck -fn /dev/ssd

	mount /dev/ssd $mnt
	cmp data $mnt/kept
	umount $mnt
	consistent ssd
	flashbed remove ssd
done
