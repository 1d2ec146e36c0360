#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for ftl in "${block_ftls[@]}"; do
	create ssd ftl="$ftl" capacity=8m
	random_file data 1M
	store data ssd
	# Offset and length, in sectors: within a unit, across a border, and over whole units and blocks.
	for range in "1 1" "15 2" "35 30" "509 1030" "--zeroout 1601 1" "--zeroout 1700 100"; do
		read -ra words <<<"$range"
		first=${words[-2]} count=${words[-1]}
		blkdiscard -fq "${words[@]:0:${#words[@]}-2}" -o $((first * 512)) -l $((count * 512)) /dev/ssd
		dd if=/dev/zero of=data seek="$first" count="$count" conv=notrunc status=none
	done
	matches data ssd
	same "$(counter ssd host_bytes_discarded)" $(((1 + 2 + 30 + 1030 + 1 + 100) * 512))
	consistent ssd
	flashbed remove ssd
done
