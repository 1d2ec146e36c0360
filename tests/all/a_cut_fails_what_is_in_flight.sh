#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The model would take over two minutes for what is in flight.
create ssd ftl=nameless capacity=16m planes=1 program_us=1000000
random_file long 512k
random_file data 16k

refused 'Input/output error' store long ssd &
block=$!
eventually reaches ssd flash_programs 128
refused 'the power is off' flashbed cmd ssd nameless_write <data &
eventually reaches ssd flash_programs 132
flashbed power-cut ssd
ends_well $block
ends_well $!
flashbed remove ssd

# So does a cut that strikes in another request.
create ssd capacity=16m planes=1 program_us=1000000
refused 'Input/output error' store long ssd &
eventually reaches ssd flash_programs 128
flashbed power-cut ssd --after 1
refused 'Input/output error' store data ssd seek=64
ends_well $!
flashbed remove ssd

create ssd ftl=nameless capacity=16m planes=1
store data ssd conv=fsync
flashbed cmd ssd nameless_write <data >/dev/null
flashbed power-cut ssd

# The second operation of the recovery is cut too.
flashbed power-cut ssd --after 2
refused 'cut again during the recovery' flashbed power-on ssd
flashbed power-on ssd >/dev/null
same "$(counter ssd power_cuts) $(flashbed names ssd --json | jq length)" '2 4'
consistent ssd
refused 'Invalid argument' put 'power-cut soon' /sys/block/ssd/flashbed/control
