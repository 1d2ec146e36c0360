#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd delay=0
before=$(meminfo MemAvailable)
store /dev/zero ssd count=200
holds "$(counter ssd ram_bytes) / MiB >= 200 && $(counter ssd ram_bytes) / MiB < 204"
full=$(meminfo MemAvailable)
holds "($before - $full) / MiB > 150"
blkdiscard -fq /dev/ssd
holds "$(counter ssd ram_bytes) / MiB < 4 && ($(meminfo MemAvailable) - $full) / MiB > 150"

create dataless store_data=0
random_file data 4M
store data dataless
holds "$(counter dataless ram_bytes) < MiB && $(counter dataless flash_programs) == 1024"
truncate -s 4M zeros
matches zeros dataless
