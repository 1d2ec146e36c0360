#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for depth in 256 1; do
	create ssd ftl=fsdv capacity=4m block_timeout_ms=10000 queue_depth=$depth
	for scheduler in none mq-deadline; do
		put $scheduler /sys/block/ssd/queue/scheduler
		parking /dev/ssd full_queue
	done
	consistent ssd
	flashbed remove ssd
done
