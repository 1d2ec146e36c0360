#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=16m planes=1 program_us=1000000
random_file data 512k
same "$(</sys/block/ssd/queue/io_timeout)" 600000
put 1000 /sys/block/ssd/queue/io_timeout

refused 'Connection timed out' store data ssd bs=512k &
ends_well $!
logged 'ssd: a request takes longer in the model than queue/io_timeout'
refused 'Input/output error' flashbed cmd ssd virtual_write <data &
ends_well $!
consistent ssd
