#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# On a nameless drive, a commit sends one flush.
# commits_for JOBS: each appends and syncs 20 times.
commits_for() {
	flashbed stats ssd --reset >/dev/null
	fio --directory="$mnt" --name="jobs$1" --numjobs="$1" --thread --rw=write --size=80k --fallocate=none --create_on_open=1 \
		--fsync=1 --end_fsync=1 >/dev/null
	counter ssd host_flushes
}
new_nwfs ssd ftl=nameless capacity=64m
holds "$(commits_for 1) >= 20"
holds "$(commits_for 8) <= 8 * 20 / 2"
unmount_nwfs ssd
flashbed remove ssd

# What a task is told is durable outlasts a cut, whoever has committed it.
RANDOM=1
for ftl in nameless page; do
	new_nwfs ssd ftl=$ftl capacity=32m planes=4 pages_per_block=16 write_buffer=256k
	mkdir $mnt/{1..4}
	sync $mnt
	for _ in {1..5}; do
		put "power-cut $((1000 + RANDOM % 800))" /sys/block/ssd/flashbed/control
		for task in {1..4}; do fsyncer write "$mnt/$task" "$ftl$task.log" & done
		wait
		same "$(counter ssd power_on)" 0
		umount $mnt
		flashbed power-on ssd >/dev/null
		mount_nwfs ssd
		for task in {1..4}; do
			files=$(fsyncer check "$mnt/$task" "$ftl$task.log")
			holds "$files > 0"
		done
	done
	unmount_nwfs ssd
	flashbed remove ssd
done
