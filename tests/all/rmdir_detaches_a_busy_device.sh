#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=16m program_us=20000
exec 3</dev/ssd 4</sys/block/ssd/flashbed/stats 5</sys/kernel/debug/flashbed/ssd/wear
flashbed run --device ssd --iodepth 64 --io-size 1t 2>error &
while (($(counter ssd host_writes) < 200)); do
	sleep 0.1
done
rmdir $configfs/ssd
if wait $!; then fail "the run went on without its device"; fi
grep -E 'failed|cut short' error
test ! -e /dev/ssd
refused "No such device" cat <&4
refused "Input/output error" cat <&5

# The name is free at once, but the module stays until the last close.
create ssd
flashbed remove ssd
refused "in use" rmmod flashbed
exec 3<&- 4<&- 5<&-
