#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

rmmod flashbed
insmod "$FLASHBED_KO"
same "$(flashbed list --json | jq -c 'map([.path, .ftl, .capacity])')" '[["/dev/flashbed0","page",4294967296]]'

rmmod flashbed
modprobe flashbed profile=ssd2 ftl=hybrid capacity=64MiB read_us=12.5 devices=2
same "$(blockdev --getsize64 /dev/flashbed1)" $((64 * MiB))
same "$(flashbed stats flashbed1 --json | jq -c '.settings | [.ftl, .read_us, .program_us] | map(tonumber? + 0 // .)')" \
	'["hybrid",12.5,85]'

# A folder of the same name borrows such a device, and only its power switch removes it.
mkdir $configfs/flashbed0
same "$(<$configfs/flashbed0/power) $(<$configfs/flashbed0/ftl)" "1 hybrid"
rmdir $configfs/flashbed0
flashbed remove flashbed1
same "$(echo /dev/flashbed*)" /dev/flashbed0

# Every setting is a parameter and a file, by its aliases too.
same "$(modinfo -F parm "$FLASHBED_KO" | cut -d: -f1 | grep -vx devices | sort)" \
	"$({ tr , '\n' <$configfs/features && printf '%s\n' op_percent wear_leveling nvram_leveling blocksize hw_queue_depth; } | sort)"
rmmod flashbed
if insmod "$FLASHBED_KO" op_percent=20 spare_percent=30 2>/dev/null; then fail "one of two values was ignored"; fi
logged "spare_percent is given by two of its names"
insmod "$FLASHBED_KO" op_percent=20 capacity=64m
mkdir $configfs/flashbed0 $configfs/other
put bet $configfs/other/wear_leveling
same "$(<$configfs/flashbed0/spare_percent) $(<$configfs/other/wear_levelling)" "20 bet"
rmdir $configfs/flashbed0 $configfs/other
