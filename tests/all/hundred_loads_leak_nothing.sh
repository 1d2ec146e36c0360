#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

round() {
	insmod "$FLASHBED_KO" ftl="${block_ftls[$1 % 2]}" delay=0
	store /dev/zero flashbed0 count=2
	rmmod flashbed
}

# Memory in use, less the slabs: kmemleak watches those, and KASAN's quarantine fills them.
pages() {
	echo 3 >/proc/sys/vm/drop_caches
	echo $(($(meminfo MemTotal) - $(meminfo MemAvailable) - $(meminfo SUnreclaim)))
}

rmmod flashbed
round 0
round 1
pages=$(pages) slabs=$(meminfo SUnreclaim) mappings=$(meminfo VmallocUsed)
for index in {1..100}; do
	round "$index"
done
# The rounds have held 200 MiB of data, 15 MiB of tables and 30 MiB of code.
holds "$(pages) - $pages < 64 * MiB && $(meminfo VmallocUsed) - $mappings < 2 * MiB"
[[ -e /sys/kernel/debug/kmemleak ]] || holds "$(meminfo SUnreclaim) - $slabs < 4 * MiB"
