#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

passes 4
declare -A page_sizes=([page]=32k [hybrid]=2k [nameless]=4k)
for ftl in "${block_ftls[@]}"; do
	! is_long || page_sizes[$ftl]="2k 4k 32k"
	for page_size in ${page_sizes[$ftl]}; do
		create ssd ftl="$ftl" capacity=6m planes=2 pages_per_block=8 page_size="$page_size" spare_percent=25 \
			log_percent=15 program_us=20 erase_us=100
		verified_fio /dev/ssd --bsrange=4k-32k
		holds "$(counter ssd host_bytes_written) >= 4 * 6 * MiB && $(counter ssd gc_units_moved) > 0"
		consistent ssd
		flashbed remove ssd
	done
done
