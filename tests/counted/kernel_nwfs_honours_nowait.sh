#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# On the counted clock, the mount's worker never has the volume's lock by chance.
for ftl in nameless page; do
	new_nwfs ssd ftl=$ftl capacity=8m planes=1 delay=0
	nowait $mnt/file idle
	sync -f $mnt

	# io_uring asks for it too. Here it meets writes in flight, and garbage collection.
	flashbed set ssd delay=1 >/dev/null
	passes 4
	verified_fio $mnt/ring --size=3m --bs=8k
	sync -f $mnt

	# This commit takes several seconds.
	flashbed set ssd program_us=1000000 delay=1 >/dev/null
	flashbed stats ssd --reset >/dev/null
	mkdir $mnt/{a,b}
	sync $mnt &
	eventually reaches ssd flash_programs 1
	nowait $mnt/file busy
	flashbed set ssd delay=0 >/dev/null
	wait $!
	unmount_nwfs ssd
	flashbed remove ssd
done
