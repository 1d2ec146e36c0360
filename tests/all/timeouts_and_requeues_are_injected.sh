#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 64k

# Each request is given back once, and then gets through.
create ssd capacity=16m poll_queues=1 requeue_inject_ppm=1000000
put 1 /sys/block/ssd/flashbed/reset
verified_fio /dev/ssd --size=512k --end_fsync=1
verified_fio /dev/ssd --size=512k --hipri
same "$(counter ssd faults_requeues)" $(($(counter ssd host_reads) + $(counter ssd host_writes) + $(counter ssd host_flushes)))
store data ssd
flashbed fault ssd --clear
put 1 /sys/block/ssd/flashbed/reset
matches data ssd
same "$(counter ssd faults_requeues)" 0

# A request that is dropped never reaches the drive.
put 500 /sys/block/ssd/queue/io_timeout
flashbed fault ssd --set timeout_inject_ppm=1000000
refused 'Connection timed out' store /dev/zero ssd count=1 bs=64k
refused 'Connection timed out' verified_fio /dev/ssd --size=4k --hipri
flashbed cmd ssd flush >/dev/null
same "$(counter ssd faults_timeouts) $(counter ssd host_writes)" "2 0"
put 0 $configfs/ssd/timeout_inject_ppm
matches data ssd
flashbed remove ssd

# The requeues of a zone's writes keep their order.
create ssd ftl=zoned capacity=16m requeue_inject_ppm=500000 delay=0
verified_fio /dev/ssd --zonemode=zbd --size=2m --bs=16k
holds "$(counter ssd faults_requeues) > 0"
flashbed remove ssd

# Neither the partition scan, nor a power cut, nor removal waits for a time-out.
create ssd capacity=16m timeout_inject_ppm=1000000
same "$(counter ssd faults_timeouts)" 0
refused 'Input/output error' store data ssd &
eventually in_flight ssd 1
flashbed power-cut ssd
ends_well $!
flashbed power-on ssd >/dev/null
refused 'Input/output error' store data ssd &
eventually in_flight ssd 1
rmdir $configfs/ssd
ends_well $!
