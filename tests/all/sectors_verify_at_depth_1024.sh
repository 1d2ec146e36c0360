#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for ftl in "${block_ftls[@]}"; do
	create ssd ftl="$ftl" capacity=2m planes=2 pages_per_block=8 queue_depth=1024 spare_percent=50
	verified_fio /dev/ssd --bs=512 --iodepth=1024
	consistent ssd
	flashbed remove ssd
done
