#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

same "$(fill_rust)" "0xab after 428µs"

head -c 8K /dev/zero | tr '\0' x >expected
for handler in fill fill_rust; do
	create ssd
	$handler /dev/ssd &
	eventually flashbed cmd ssd 0x8100 --address 3 --count 2 --argument 120 --json >output
	same "$(jq '.latency_us + 0' output)" 428
	matches expected ssd bs=4k skip=3
	refused "past the end" flashbed cmd ssd 0x8100 --address $((1 << 20))
	kill $!
	wait $! || true
	flashbed remove ssd
done
