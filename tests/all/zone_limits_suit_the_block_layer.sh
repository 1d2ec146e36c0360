#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# A limit that cannot be reached is none.
for limit in zone_max_open zone_max_active; do
	create ssd ftl=zoned capacity=64m $limit=1000000
	same "$(cat /sys/block/ssd/queue/max_{open,active}_zones | xargs)" "0 0"
	flashbed remove ssd

	refused "$limit=600000 is more than the block layer takes; the most is 524288" \
		create ssd ftl=zoned capacity=1t zone_size=1 $limit=600000
done
