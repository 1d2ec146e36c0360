#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 4M
for ftl in "${block_ftls[@]}"; do
	create ssd ftl="$ftl" ram_limit=8m
	store data ssd
	refused "No space left" store /dev/zero ssd seek=4 count=8
	logged "ssd: the device has reached its ram_limit"
	holds "$(counter ssd ram_bytes) <= 8 * MiB && $(counter ssd host_errors) > 0"
	matches data ssd

	blkdiscard -fq -o 4M -l 8M /dev/ssd
	store /dev/zero ssd seek=100 count=2
	consistent ssd
	flashbed remove ssd
done
