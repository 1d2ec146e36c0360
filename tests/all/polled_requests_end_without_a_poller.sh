#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# stop_in_flight SIZE: leaves a polled write, which takes a second for each 4 KiB, to a fio that is stopped.
stop_in_flight() {
	fio --name=polled --filename=/dev/ssd --rw=write --bs="$1" --size="$1" --direct=1 --ioengine=io_uring \
		--hipri --thread >output 2>&1 &
	eventually in_flight ssd 1
	kill -STOP $!
}

# fails_with WORDS
fails_with() {
	kill -CONT $!
	eventually has_ended $!
	grep -q "$1" output
}

create ssd capacity=16m planes=1 program_us=1000000 poll_queues=1
stop_in_flight 20k
eventually in_flight ssd 0
grep -qx 'polled 0' /sys/block/ssd/flashbed/lateness
kill -CONT $!
ends_well $!

stop_in_flight 512k
flashbed power-cut ssd
in_flight ssd 0
fails_with 'Input/output error'
flashbed power-on ssd >/dev/null

put 3000 /sys/block/ssd/queue/io_timeout
stop_in_flight 512k
eventually in_flight ssd 0
fails_with 'Connection timed out'

put 600000 /sys/block/ssd/queue/io_timeout
stop_in_flight 512k
timeout 60 rmdir $configfs/ssd
fails_with 'Input/output error'
