#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=1t ram_limit=1t delay=0
random_file data 1M
store data ssd
available=$(meminfo MemAvailable)
refused "No space left" store /dev/zero ssd seek=1
holds "$(counter ssd ram_bytes) > $available * 3 / 4"
matches data ssd
