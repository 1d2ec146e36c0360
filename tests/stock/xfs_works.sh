#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=320m profile=femu delay=0
mkfs.xfs -q /dev/ssd
keeps_files ssd
xfs_repair -n /dev/ssd &>check || fail "$(<check)"
