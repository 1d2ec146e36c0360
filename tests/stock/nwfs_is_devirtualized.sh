#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd "${wearing_nameless[@]}" ftl=fsdv capacity=8m block_timeout_ms=3000
nwfs mkfs ssd
random_file cold 2M
is_small() { (($(counter ssd map_bytes) < 100)); }
# run MODE [OPTION...]
run() {
	same "$(nwfs devirtualize ssd --json "${@:2}" | jq -c '[.mode, .map_bytes * 4 < .map_bytes_before]')" "[\"$1\",true]"
}

nwfs mount ssd $mnt
cp cold $mnt/first
run file
cp cold $mnt/second
same "$(nwfs devirtualize ssd --hot 3600 --json | jq -c '[.files, .hot_files]')" '[0,2]'
run block --mode block
refused "is mounted" nwfs devirtualize ssd --mode offline
cp cold $mnt/first
umount $mnt
refused "not mounted" nwfs devirtualize ssd --mode file
run offline
flashbed power-cut ssd
flashbed power-on ssd >/dev/null
is_small

# Kill it whenever it is in a turn, while the mount is busy. These writes also wear the drive until it levels.
nwfs mount ssd $mnt
verified_fio $mnt/busy --size=1M --ioengine=psync --iodepth=1 --direct=0 --end_fsync=1 --loops=16 &
busy=$!
for _ in 1 2; do
	cp cold $mnt/first
	nwfs devirtualize ssd --mode block &
	sleep 0.3
	kill -KILL $! || true
	wait $! || true
	cmp cold $mnt/first
done
wait $busy
unmount_nwfs ssd

nwfs mount ssd $mnt -o devirtualize_above=100 --log log
cp cold $mnt/first
sync $mnt/first
eventually grep -q devirtualized log
eventually is_small
unmount_nwfs ssd

nwfs mount ssd $mnt -o ro
cmp cold $mnt/first
cmp cold $mnt/second
refused "did not answer" nwfs devirtualize ssd
unmount_nwfs ssd
holds "$(counter ssd wear_swaps) > 0"
consistent ssd

create page capacity=4m delay=0
nwfs mkfs page
refused ftl=fsdv nwfs devirtualize page
refused ftl=fsdv nwfs mount page $mnt -o devirtualize_above=1k
