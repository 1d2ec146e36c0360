#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

lateness() { awk -v name="$1" '$1 == name { print $2 }' /sys/block/ssd/flashbed/lateness; }

# Without FUA, a flush that nobody polls for follows each write with O_DSYNC.
for settings in poll_queues=1 'poll_queues=2 shared_tag_bitmap=1 queue_depth=8 fua=0 delay=0'; do
	# shellcheck disable=SC2086  # It has several words.
	create ssd capacity=16m $settings
	verified_fio /dev/ssd --size=256k
	same "$(lateness polled)" 0
	put 1 /sys/block/ssd/flashbed/reset
	verified_fio /dev/ssd --size=1m --hipri --sync=dsync
	requests=$(($(counter ssd host_reads) + $(counter ssd host_writes)))
	# A busy host may keep fio from polling for a while.
	holds "$(lateness polled) > $requests / 2 && $(lateness polled) <= $requests"
	flashbed remove ssd
done

create ssd capacity=16m poll_queues=1 program_us=200000
put 1 /sys/block/ssd/flashbed/reset
fio --name=slow --filename=/dev/ssd --rw=write --size=16k --direct=1 --ioengine=io_uring --hipri --output-format=json >report
holds "$(jq '.jobs[0].write.lat_ns.min' report) >= 200000000"
same "$(lateness completions)" 4
holds "$(lateness polled) > 0 && $(lateness total_ns) > 0"
