#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

holds "$(nproc) > 1"
for shared in 0 1; do
	create ssd capacity=16m planes=1 program_us=1000000 queue_depth=4 shared_tag_bitmap=$shared
	refused 'Input/output error' fio --name=deep --filename=/dev/ssd --rw=randwrite --bs=128k --direct=1 \
		--ioengine=io_uring --iodepth=16 --numjobs=2 --cpus_allowed=0,1 --cpus_allowed_policy=split &
	eventually in_flight ssd $((shared ? 4 : 8))
	sleep 2
	in_flight ssd $((shared ? 4 : 8))
	flashbed power-cut ssd
	ends_well $!
	flashbed remove ssd
done
