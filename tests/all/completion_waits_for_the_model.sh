#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Four blocks written one by one to flash that takes half a second, so two seconds at the least.
create slow program_us=500000
start=${EPOCHREALTIME/./}
store /dev/zero slow bs=4k count=4
holds "${EPOCHREALTIME/./} - $start >= 2000000"

# This write takes the flash over an hour, which only the model notices.
create instant program_us=1000000 planes=1 delay=0
store /dev/zero instant count=16
holds "$(counter instant elapsed_ns) > 4096 * 1000000000"
