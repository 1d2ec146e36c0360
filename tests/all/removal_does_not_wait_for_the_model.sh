#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The model would take over two minutes for the first write, and as long for the dirty pages.
create ssd capacity=16m planes=1 program_us=1000000
random_file data 512k
refused 'Input/output error' store data ssd bs=512k &
writer=$!
eventually reaches ssd flash_programs 128
exec 3<>/dev/ssd
dd if=data of=/dev/ssd bs=1M seek=1 status=none

rmdir $configfs/ssd &
ends_well $!
ends_well $writer
exec 3<&-
