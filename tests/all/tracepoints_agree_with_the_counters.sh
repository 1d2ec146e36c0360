#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing
tracing=/sys/kernel/tracing/instances/flashbed
mkdir $tracing
trap 'rmdir $tracing' EXIT
put 1 $tracing/events/flashbed/enable

# Moves what has been traced into the file `trace`.
collect() {
	cp $tracing/trace trace
	: >$tracing/trace
}

# total EVENT FIELD: how many such events there are, and the sum of that field.
total() {
	sed -n "s/.* flashbed_$1: .* $2=\([-0-9]*\).*/\1/p" trace | awk '{ sum += $1 } END { print NR, sum + 0 }'
}

# counters NAME COUNTER COUNTER
counters() {
	echo "$(counter "$1" "$2") $(counter "$1" "$3")"
}

create ssd "${small_nameless[@]}"
random_file data 512k
flashbed cmd ssd nameless-write <data >/dev/null
collect
until reaches ssd nameless_pending 1; do
	flashbed run --device ssd --virtual --size 32k --io-size 1m >/dev/null
done
collect
same "$(total gc units)" "$(counters ssd gc_victims gc_units_moved)"
same "$(total wear_levelling units)" "$(counters ssd wear_swaps wear_units_moved)"
diff <(sed -n 's/.* flashbed_migration: device=ssd //p' trace) <(flashbed migrations ssd --json |
	jq -r '.[] | "ticket=\(.sequence) stamp=\(.unit.stamp) old_address=\(.old_address) new_address=\(.unit.address)"')
same "$(grep -c flashbed_migration: trace)" "$(counter ssd nameless_pending)"

create named ftl=nameless capacity=16m delay=0
module_case names named
collect
same "$(grep -c 'flashbed_command: device=named .* status=0 ' trace)" "$(counter named host_commands)"
same "$(grep -c 'flashbed_command: device=named .* status=-' trace)" "$(counter named host_errors)"
grep -E 'name=nameless_write subtype=16 address=0 argument=0 count=256 transaction=0 status=0 done=256 result=3840 latency_ns=[1-9]' trace

# On a full device with small blocks, one long write collects more blocks than the drive keeps events.
create tight capacity=2m planes=1 page_size=2k pages_per_block=2 delay=0
flashbed run --device tight --bs 2k --io-size 4m >/dev/null
random_file data 1m
store data tight
collect
read -r _ missed < <(total events_missed count)
holds "missed > 0"
same $(($(grep -cE 'flashbed_(gc|wear_levelling):' trace) + missed)) $(($(counter tight gc_victims) + $(counter tight wear_swaps)))
