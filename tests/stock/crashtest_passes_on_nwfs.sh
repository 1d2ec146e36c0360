#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 1,000 states.
# Time limit: 5400
create ssd capacity=4m "${wearing_nameless[@]}"
nwfs mkfs ssd >/dev/null
# So that units migrate in the test.
nwfs mount ssd $mnt
verified_fio $mnt/aged --size=1m --bs=64k --loops=8
unmount_nwfs ssd
flashbed stats ssd --reset >/dev/null
passes_crashes ssd "nwfs mount" nwfs
holds "$(counter ssd nameless_writes) > 0"
