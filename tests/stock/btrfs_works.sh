#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=256m profile=970pro delay=0
mkfs.btrfs -q /dev/ssd
keeps_files ssd
btrfs check /dev/ssd &>verdict || fail "$(<verdict)"
