#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 8M
for ftl in nameless page; do
	new_nwfs ssd ftl=$ftl capacity=32m planes=1 delay=0
	# 2,048 writes of a block reach the drive in commands of 256 KiB or more, on average, and come back in 64 KiB.
	flashbed stats ssd --reset >/dev/null
	dd if=data of=$mnt/large bs=4k conv=fsync status=none
	holds "$(counter ssd host_writes) <= 32"
	for folder in "$mnt"/{a,b,c,d}; do
		mkdir "$folder"
		echo text >"$folder/file"
	done
	mount_nwfs_again ssd -o ro
	flashbed stats ssd --reset >/dev/null
	dd if=$mnt/large bs=4k status=none | cmp - data
	holds "$(counter ssd host_reads) <= 128"

	# One read keeps the only plane busy for four minutes. Behind it, two readers wait for data and two for a directory.
	stat $mnt/{a/file,b/file,c,d} >/dev/null
	flashbed set ssd read_us=1000000 delay=1 >/dev/null
	flashbed stats ssd --reset >/dev/null
	dd if=$mnt/large of=/dev/null bs=1M count=1 iflag=direct 2>/dev/null &
	eventually reaches ssd flash_reads 256
	for folder in "$mnt"/{a,b,c,d}; do cat "$folder/file" 2>/dev/null & done
	eventually reaches ssd flash_reads 260
	same "$(jobs -r | wc -l)" 5
	flashbed power-cut ssd >/dev/null
	wait
	umount $mnt
	flashbed remove ssd
done
