#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# total COLUMN: of blocks.csv.
total() {
	awk -F, -v column="$1" '{ sum += $column } END { print sum }' blocks.csv
}

for ftl in page hybrid dftl; do
	create ssd ftl=$ftl capacity=2m planes=2 pages_per_block=8 delay=0 write_buffer=64k
	flashbed run --device ssd --size 1m --prefill --io-size 4m >/dev/null 2>&1
	# The last unit is only in the write buffer.
	dd if=/dev/zero of=/dev/ssd bs=4k count=1 seek=511 oflag=direct status=none
	flashbed dump ssd --map map.csv --blocks blocks.csv
	diff <(cut -d, -f1 map.csv) <(echo logical_unit && seq 0 255 && echo 511)
	same "$(total 8)" 257
	holds "$(total 4) > 0 && $(total 4) == $(counter ssd wear_sum)"

	programs=$(counter ssd flash_programs)
	flashbed dump ssd --map | cmp - map.csv
	same "$(counter ssd flash_programs)" "$programs"
	consistent ssd
	flashbed remove ssd
done

create ssd capacity=16m
refused '--map would write over the device' flashbed dump ssd --map /dev/ssd
refused 'would write over the device' flashbed save ssd /dev/ssd
refused 'would write over the device' flashbed record ssd /dev/ssd
random_file data 4k
refused '--output would write over the data' flashbed cmd ssd virtual_write --input data --output ./data
flashbed power-cut ssd
refused 'has no power' flashbed dump ssd
