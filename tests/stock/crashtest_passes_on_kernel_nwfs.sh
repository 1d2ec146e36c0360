#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 1,000 states.
# Time limit: 5400
new_nwfs ssd capacity=4m "${wearing_nameless[@]}"
# So that units migrate in the test.
random_file cold 1M
cp cold $mnt
sync $mnt/cold
until reaches ssd nameless_migrations 1; do
	dd if=cold of=$mnt/hot bs=512k count=1 conv=notrunc,fsync status=none
done
rm $mnt/hot
unmount_nwfs ssd
flashbed stats ssd --reset >/dev/null
passes_crashes ssd "mount -t nwfs" nwfs.ko
holds "$(counter ssd nameless_writes) > 0"
! is_long || holds "$(counter ssd nameless_migrations) > 0"

# Here a state may also lose or reorder the writes that were not flushed.
create page capacity=4m planes=2 pages_per_block=8 delay=0
nwfs mkfs page >/dev/null
passes_crashes page "mount -t nwfs" nwfs.ko
