#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 1,000 states.
# Time limit: 5400
create ssd capacity=320m delay=0
mkfs.xfs -q /dev/ssd
passes_crashes ssd mount xfs
