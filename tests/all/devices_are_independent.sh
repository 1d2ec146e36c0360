#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for index in {1..6}; do
	create "ssd$index" capacity=$((index * 8))m ftl="${block_ftls[index % 2]}"
	random_file "$index" 64K
	store "$index" "ssd$index"
done
refused "exists already" flashbed create ssd1
flashbed remove ssd3
same "$(flashbed list --json | jq -r 'map(.name) | join(" ")')" "ssd1 ssd2 ssd4 ssd5 ssd6"
for index in 1 2 4 5 6; do
	matches "$index" "ssd$index"
	same "$(counter "ssd$index" host_bytes_written)" 65536
done

# Power takes the data with it.
put 0 $configfs/ssd1/power
test ! -e /dev/ssd1
put 1 $configfs/ssd1/power
truncate -s 64K zeros
matches zeros ssd1
