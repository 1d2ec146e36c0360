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
	# The reader uses names that go stale.
	until reaches ssd nameless_migrations 100; do
		fio --thread --directory=$mnt --size=512k --bs=64k --loops=8 --minimal --verify_fatal=1 --verify_state_save=0 \
			--name=reader --filename=cold --size=1536k --direct=1 --ioengine=io_uring --iodepth=4 \
			--name=direct --filename=direct --rw=randwrite --verify=crc32c --direct=1 --ioengine=io_uring --iodepth=8 \
			--name=cached --filename=cached --rw=randwrite --verify=crc32c --fsync=4 >/dev/null
	done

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
