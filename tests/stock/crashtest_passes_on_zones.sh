#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 1,000 states.
# Time limit: 5400
create ssd ftl=zoned capacity=128m zone_size=2 zone_nr_conv=8 delay=0
mkfs.f2fs -q -m /dev/ssd
passes_crashes ssd mount f2fs

create zns ftl=zoned capacity=256m delay=0
# With its defaults it fails: see Documentation/reference/crashtest.md.
mkfs.btrfs -q -m single -n 4096 /dev/zns
passes_crashes zns mount btrfs
