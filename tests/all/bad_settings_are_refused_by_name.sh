#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

folder=$configfs/ssd
mkdir $folder
refused "Invalid argument" put lazy $folder/gc
same "$(<$folder/error)" 'gc="lazy" is not valid; it takes greedy, cost-benefit or fifo'
refused "Invalid argument" put $'\xff\xfe' $folder/planes
same "$(<$folder/error)" "planes is not text"
refused "Invalid argument" put "$(printf '9%.0s' {1..3000})" $folder/capacity
refused "Invalid argument" put maybe $folder/power
same "$(<$folder/gc) $(<$folder/capacity) $(<$folder/power)" "greedy 4GiB 0"

put 0 $folder/spare_percent
refused "Invalid argument" put 1 $folder/power
same "$(<$folder/error)" "spare_percent=0 leaves no block to clean into; this geometry needs at least 1"
put 1 $folder/spare_percent
put 1 $folder/power
same "$(<$folder/error)" ""
refused busy put 2 $folder/spare_percent
flashbed remove ssd

refused "Invalid argument" mkdir "$configfs/a b"
refused "Invalid argument" mkdir "$configfs/$(printf 'x%.0s' {1..200})"
refused "/dev/null exists already" flashbed create null
refused "ram_limit=1MiB is too small" create huge capacity=1p ram_limit=1m
refused "no flashbed device" flashbed remove huge

rmmod flashbed
refused "Invalid parameters" insmod "$FLASHBED_KO" ftl=block
logged 'ftl="block" is not valid'
refused "Invalid parameters" insmod "$FLASHBED_KO" devices=257
logged 'devices="257" is not valid'
refused "Invalid parameters" insmod "$FLASHBED_KO" spare_percent=0
refused "not loaded" flashbed list
