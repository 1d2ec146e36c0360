#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=16m write_buffer=64k
append /dev/ssd &
random_file data 16K
eventually flashbed cmd ssd 0x8100 --input data
flashbed record ssd recording -- sh -ec '
	flashbed cmd ssd 0x8100 --input data --address 3 --argument 4
	flashbed cmd ssd share --address 100 --argument 1 --count 8
	flashbed cmd ssd barrier
	flashbed cmd ssd remap --address 200 --argument 100 --count 8
	transactions /dev/ssd killed_owner_changes_nothing' >/dev/null
grep -Eq '^[0-9]+ forwarded 2 33024 3 4 1$' recording
grep -Eq '^[0-9]+ answered 2 latency [1-9][0-9]+$' recording
grep -q ' abandon ' recording
flashbed replay recording --json >replayed
same "$(jq .trace.exact replayed)" true
same "$(counter ssd transactions_committed) $(counter ssd transactions_aborted)" "2 33"
kill $!
wait $! || true
