#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file cold 1536k
# The second drive refuses writes whenever its small table of migrations is full.
for cleaning in cleaning=in-place "cleaning=migrate remap_entries=32"; do
	# shellcheck disable=SC2086  # They are settings.
	new_nwfs ssd capacity=4m "${wearing_nameless[@]}" $cleaning
	cp cold $mnt
	sync $mnt/cold
	# It reads by names that go stale.
	while [[ ! -e finished ]]; do dd if=$mnt/cold bs=1M iflag=direct status=none | cmp - cold; done &
	until reaches ssd nameless_migrations 200; do
		verified_fio $mnt/direct --size=512k --bs=16k --loops=4
		verified_fio $mnt/cached --size=512k --bs=16k --loops=4 --direct=0 --ioengine=psync --end_fsync=1
	done
	touch finished
	wait $!
	rm finished

	# No sync follows these, so they are acknowledged in the background.
	moved=$(counter ssd nameless_migrations)
	until reaches ssd nameless_migrations $((moved + 1)); do
		dd if=cold of=$mnt/direct bs=512k count=1 oflag=direct conv=notrunc status=none
	done
	eventually has_no_pending_migration ssd

	# The drive has forgotten the old names, so the new ones must be durable.
	flashbed power-cut ssd >/dev/null
	umount $mnt
	flashbed power-on ssd >/dev/null
	mount_nwfs ssd
	cmp cold $mnt/cold
	unmount_nwfs ssd
	consistent ssd
	flashbed remove ssd
done
