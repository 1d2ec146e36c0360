#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=zoned capacity=256m write_buffer=1m delay=0
mkfs.btrfs -q /dev/ssd
keeps_files ssd
holds "$(counter ssd zones_appends) > 0"
btrfs check /dev/ssd &>verdict || fail "$(<verdict)"
