#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# columns NAME: reads, writes and discards, each with its sectors; flushes; and what is in flight.
columns() {
	awk -v name="$1" '$3 == name { print $4, $6, $8, $10, $15, $17, $19, $12 }' /proc/diskstats
}

# grows NAME COLUMNS COMMAND...
grows() {
	local before after index
	read -ra before < <(columns "$1")
	"${@:3}" >/dev/null
	read -ra after < <(columns "$1")
	for index in "${!after[@]}"; do
		after[index]=$((after[index] - before[index]))
	done
	same "${after[*]}" "$2"
}

create ssd0 capacity=32m
printf 'label: gpt\n,8M\n' | sfdisk -q /dev/ssd0
random_file data 16K
for name in ssd0 ssd0p1; do
	grows $name "0 0 1 32 0 0 0 0" flashbed cmd ssd0p1 virtual-write --input data
	grows $name "1 16 0 0 0 0 0 0" flashbed cmd ssd0p1 virtual-read --count 2
	grows $name "0 0 1 0 0 0 0 0" flashbed cmd ssd0p1 share --address 8 --count 4
	grows $name "0 0 0 0 1 24 0 0" flashbed cmd ssd0p1 virtual-free --count 3
done
grows ssd0 "0 0 1 0 0 0 1 0" flashbed cmd ssd0 flush
put 0 /sys/block/ssd0/queue/iostats
grows ssd0 "0 0 0 0 0 0 0 0" flashbed cmd ssd0 virtual-read
put 1 /sys/block/ssd0/queue/iostats

# A command that outlasts its sender keeps the partition in whose columns it will end.
flashbed set ssd0 program_us=1000000
random_file data 1M
flashbed cmd ssd0p1 virtual-write --input data 2>/dev/null &
in_flight() { [[ $(columns ssd0p1) == *" $1" ]]; }
eventually in_flight 1
kill -9 $!
wait $! || true
refused busy blockdev --rereadpt /dev/ssd0
flashbed set ssd0 delay=0
flashbed power-cut ssd0
in_flight 0
flashbed power-on ssd0 >/dev/null
eventually blockdev --rereadpt /dev/ssd0
