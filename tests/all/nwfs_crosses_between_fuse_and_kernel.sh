#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create nameless capacity=4m "${wearing_nameless[@]}"
create page capacity=4m planes=2 pages_per_block=8 write_buffer=256k delay=0
random_file data 1M

RANDOM=1
for name in nameless page; do
	nwfs mkfs $name >/dev/null
	# The daemon is still writing when umount returns.
	nwfs mount $name $mnt
	cp data $mnt
	umount $mnt
	mount_nwfs $name
	cmp data $mnt/data
	rm $mnt/data

	# The kernel is cut off three times and FUSE once, and each recovers from the other.
	for next in "mount -t nwfs" "nwfs mount" "mount -t nwfs" "mount -t nwfs"; do
		put "power-cut $((400 + RANDOM % 800))" /sys/block/$name/flashbed/control
		fsyncer write $mnt $name.log
		same "$(counter $name power_on)" 0
		umount $mnt
		flock /dev/$name true
		flashbed power-on $name >/dev/null
		same "$(nwfs fsck --json $name | jq -c '[.faults, .needed_recovery]')" '[[],true]'
		$next /dev/$name $mnt
		files=$(fsyncer check $mnt $name.log)
	done
	holds "$files > 0"
	unmount_nwfs $name
	consistent $name
done
