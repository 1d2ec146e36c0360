#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=16m planes=2 pages_per_block=12 cell=tlc slc_cache=1m
random_file data 512k
flashbed record ssd recording &
recorder=$!
eventually test -s recording
store data ssd
# A line for each piece, between which a request could have had the drive.
has_pieces() {
	(($(grep -c ' idle$' recording) > 2))
}
eventually has_pieces
eventually reaches ssd slc_units_folded 64
matches data ssd
kill $recorder
wait $recorder
same "$(flashbed replay recording --json | jq .trace.exact)" true
