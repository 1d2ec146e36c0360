#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for scheduler in none mq-deadline; do
	create ssd capacity=16m queue_depth=4
	put $scheduler /sys/block/ssd/queue/scheduler
	for name in barriers remap_and_share transactions; do
		module_case $name ssd
	done
	consistent ssd
	flashbed remove ssd
done

create parted capacity=16m delay=0
printf 'label: dos\n2048,2048\n' | sfdisk -q /dev/parted
module_case remap_and_share parted1
