#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for file in wear check; do
	create ssd capacity=4m
	exec 3</sys/kernel/debug/flashbed/ssd/$file
	flashbed remove ssd
	refused "in use" rmmod flashbed
	exec 3<&-
done

# These do not, and need nothing of it when they are read or closed.
rmmod flashbed
insmod "$FLASHBED_KO" capacity=4m
exec 3<$configfs/features 4</sys/block/flashbed0/flashbed/stats 5</sys/block/flashbed0/flashbed/history
rmmod flashbed
for descriptor in 3 4 5; do
	refused "No such" cat <&$descriptor
done
exec 3<&- 4<&- 5<&-
