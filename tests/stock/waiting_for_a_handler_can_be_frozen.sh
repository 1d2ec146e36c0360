#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=4m forward_timeout_ms=600000
fill /dev/ssd 2>/dev/null &
handler=$!
eventually flashbed cmd ssd 0x8100
kill -STOP $handler
flashbed cmd ssd 0x8100 &
sender=$!
eventually waits_for_a_command $sender

# The first version's freezer is the one that suspend uses.
mount -t cgroup -o freezer none $mnt
mkdir $mnt/frozen
put $sender $mnt/frozen/cgroup.procs
put FROZEN $mnt/frozen/freezer.state
eventually grep -qx FROZEN $mnt/frozen/freezer.state
put THAWED $mnt/frozen/freezer.state
kill -CONT $handler
wait $sender
rmdir $mnt/frozen
kill $handler
wait
