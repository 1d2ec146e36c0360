#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

read_at() { dd if=/dev/ssd of=/dev/null bs=4k count=1 skip="$1" iflag=direct status=none; }

create_nvme ssd capacity=16m delay=0
random_file data 64k
store data ssd
flashbed fault ssd --unreadable 8k+4k --unwritable 1m+4k >/dev/null
refused 'No data available' read_at 2
refused 'No data available' store data ssd seek=16
same "$(counter ssd faults_reads) $(counter ssd faults_writes) $(counter ssd host_errors)" "1 1 2"

# A retry would succeed.
flashbed fault ssd --clear >/dev/null
flashbed fault ssd --badblocks 0+4k --set badblocks_once=1 >/dev/null
refused 'No data available' read_at 0
matches data ssd

put 500 "$disk/queue/io_timeout"
put 1000000 $configfs/ssd/timeout_inject_ppm
refused 'Input/output error' read_at 0
put 0 $configfs/ssd/timeout_inject_ppm
put 1000000 $configfs/ssd/requeue_inject_ppm
read_at 0
same "$(counter ssd faults_timeouts) $(counter ssd faults_requeues)" "1 1"
flashbed remove ssd

# The model would take two minutes. A cut is of one namespace.
create_nvme other capacity=16m nvme_controller=1 delay=0
create_nvme ssd capacity=16m nvme_controller=1 planes=1 program_us=1000000 forward_timeout_ms=600000
nvme_commands "$generic" time_out "$block"
same "$(counter ssd host_writes)" 1
random_file long 512k
refused 'Input/output error' store long ssd &
eventually reaches ssd flash_programs 256
flashbed power-cut ssd
ends_well $!
refused 'Input/output error' read_at 0
store data other
matches data other
same "$(<"$disk/device/state")" live

# The disk's time-out holds for the commands of a channel too.
flashbed power-on ssd >/dev/null
put 500 "$disk/queue/io_timeout"
refused 'Input/output error' flashbed cmd ssd virtual_write <long &
ends_well $!
