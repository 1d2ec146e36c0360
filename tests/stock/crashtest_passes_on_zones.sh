#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=zoned capacity=128m zone_size=2 zone_nr_conv=8 delay=0
mkfs.f2fs -q -m /dev/ssd
passes_crashes ssd mount f2fs --states 8

create zns ftl=zoned capacity=256m delay=0
mkfs.btrfs -q /dev/zns
passes_crashes zns mount btrfs --states 8
