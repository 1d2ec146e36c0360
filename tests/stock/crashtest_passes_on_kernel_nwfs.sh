#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 1,000 states.
# Time limit: 5400
new_nwfs ssd capacity=4m "${wearing_nameless[@]}"
# So that units migrate in the test.
verified_fio $mnt/aged --size=1m --bs=64k --loops=8
unmount_nwfs ssd
flashbed stats ssd --reset >/dev/null
passes_crashes ssd "mount -t nwfs" nwfs.ko
holds "$(counter ssd nameless_writes) > 0"

# Here a state may also lose or reorder the writes that were not flushed.
create page capacity=4m planes=2 pages_per_block=8 delay=0
nwfs mkfs page >/dev/null
passes_crashes page "mount -t nwfs" nwfs.ko
