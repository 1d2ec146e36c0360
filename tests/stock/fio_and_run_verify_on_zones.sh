#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for settings in "page_size=4k" "page_size=32k zone_capacity=768k zone_max_open=4 zone_max_active=4 write_buffer=256k"; do
	# shellcheck disable=SC2086  # It is a list.
	create ssd ftl=zoned capacity=16m zone_size=1 $settings
	passes 2
	verified_fio /dev/ssd --zonemode=zbd --bs=64k
	flashbed run --device ssd --rw randrw --bs 20k --iodepth 8 --verify >/dev/null
	holds "$(counter ssd zones_resets) > 0 && $(counter ssd host_errors) == 0"
	consistent ssd
	flashbed remove ssd
done
