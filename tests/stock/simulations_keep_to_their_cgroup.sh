#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

mkdir groups
mount -t cgroup2 none groups
put +memory groups/cgroup.subtree_control
mkdir -p groups/job/step
put 48M groups/job/memory.max

in_step() (
	put $BASHPID groups/job/step/cgroup.procs
	exec "$@"
)

same "$(in_step flashbed settings --json | jq .ram_limit)" $((36 << 20))
refused "the cgroup limits this process's memory to 48MiB" in_step flashbed run --capacity 64g --rw write --bs 1m --verify
refused 'out of memory' in_step flashbed run --capacity 64g --rw write --bs 1m --verify --set ram_limit=1g
rmdir groups/job/step groups/job
umount groups
