#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The reads, writes and discards of /proc/diskstats, each with its sectors; and those in flight.
diskstats() {
	awk '$3 == "ssd" { print $4, $6, $8, $10, $15, $17, $12 }' /proc/diskstats
}

create ssd ftl=nameless capacity=16m
read -r reads sectors _ < <(diskstats)
flashbed record ssd recording -- insmod "$FLASHBED_MODULES/tests/modules/flashbed_test.ko" test=names device=/dev/ssd >/dev/null
end_case
# A list counts as an empty read, and an acknowledgement as an empty write.
same "$(diskstats)" "$((reads + 5)) $((sectors + 261 * 8)) 3 $((257 * 8)) 2 $((256 * 8)) 0"
same "$(flashbed replay recording --json | jq -c '[.trace.exact, .host.commands]')" "[true,$(counter ssd host_commands)]"

for scheduler in none mq-deadline; do
	put $scheduler /sys/block/ssd/queue/scheduler
	module_case odd_segments ssd
done
put 4 /sys/block/ssd/queue/max_sectors_kb
module_case names ssd
module_case locked_folio ssd
commands=$(counter ssd host_commands)
module_case foreign_bio ssd
same "$(counter ssd host_commands)" "$commands"
consistent ssd

create raw ftl=raw capacity=16m
module_case raw raw
create fsdv ftl=fsdv capacity=4m queue_depth=1 block_timeout_ms=10000
module_case fsdv fsdv
create object ftl=object capacity=32m
module_case object object

create instant capacity=16m delay=0
module_case plugging instant
same "$(counter instant host_writes)" 8
create slow capacity=16m queue_depth=4 program_us=1000000
module_case tags slow
