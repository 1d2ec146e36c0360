#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# Time limit: 1800
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

small=(capacity=3m planes=2 pages_per_block=8 log_percent=15 ram=64k delay=0)

# survives COUNTER SETTING...: fio verifies, the counter rises, and a power cut changes no byte.
survives() {
	create ssd "${small[@]}" "${@:2}"
	verified_fio /dev/ssd --bsrange=4k-32k
	verified_fio /dev/ssd --bs=8k --size=256k --io_size=4m
	holds "$(counter ssd "$1") > 0"
	dd if=/dev/ssd of=before bs=1M iflag=direct status=none
	sync /dev/ssd
	flashbed power-cut ssd
	flashbed power-on ssd >/dev/null
	matches before ssd
	consistent ssd
	flashbed remove ssd
}

passes 2
for ftl in "${other_ftls[@]}"; do
	survives gc_victims ftl="$ftl"
done
survives wear_swaps ftl=page wear_levelling=bet bet_threshold=2
survives wear_swaps ftl=hybrid wear_levelling=lazy
survives wear_swaps ftl=hybrid wear_levelling=owl owl_interval=10 owl_scan_ppm=200000
survives gc_victims ftl=page wear_levelling=saw
refused "OWL works in a hybrid" create ssd ftl=dftl wear_levelling=owl
