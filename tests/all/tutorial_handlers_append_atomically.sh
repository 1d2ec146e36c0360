#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

same "$(append_rust)" "at unit 1 after 436µs
Input/output error (os error 5)
at unit 5 after 436µs"

random_file data 16K
head -c 16K /dev/zero >zeros
cat data data >expected
send() {
	flashbed cmd ssd 0x8100 --input data --json
}

for handler in append append_rust; do
	create ssd capacity=16m
	$handler /dev/ssd &
	eventually send >output
	same "$(jq .result output)" 1
	# Its five units, and the commit record.
	for operation in 1 2 3 4 5 6; do
		flashbed power-cut ssd --after $operation
		refused "power is off" send
		flashbed power-on ssd >/dev/null
		matches zeros ssd bs=4k skip=5
	done
	same "$(send | jq .result)" 5
	same "$(send | jq -c '[.result, .latency_us + 0]')" '[9,436]'
	matches expected ssd bs=4k skip=1
	kill $!
	wait $! || true
	flashbed remove ssd
done
