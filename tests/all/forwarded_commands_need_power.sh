#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=4m forward_timeout_ms=600000
fill_rust /dev/ssd 2>/dev/null &
handler=$!
# With a count of 0 the handler sends the drive nothing.
ask() {
	flashbed cmd ssd 0x8100 --count 0
}
eventually ask
flashbed power-cut ssd
refused 'the power is off' ask
flashbed power-on ssd
ask

# One that waits for its handler fails with the cut.
kill -STOP $handler
flashbed cmd ssd 0x8100 --count 0 2>error &
eventually waits_for_a_command $!
flashbed power-cut ssd
eventually has_ended $!
grep 'the power is off' error
kill -KILL $handler
wait
