#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=16m timeout_inject_ppm=1000000
start=$SECONDS
refused 'Connection timed out' store /dev/zero ssd count=1 &
ends_well $!
holds "$SECONDS - $start >= 29"
