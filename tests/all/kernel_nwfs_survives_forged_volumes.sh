#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With is_long, 3,000 volumes.
# Time limit: 2400
volumes=25
! is_long || volumes=500

seed=0 refused=0 damaged=0
for kind in nameless ext2 fsdv; do
	nwfs_sample sample $kind
	flashbed fork sample ssd >/dev/null
	# As the crash has left it, and then recovered.
	for _ in 1 2; do
		forged_volumes /dev/sample /dev/ssd $mnt $seed $volumes >outcomes
		((seed += volumes))
		refused=$((refused + $(awk '$2 == "refused"' outcomes | wc -l)))
		damaged=$((damaged + $(awk '$2 == "damaged"' outcomes | wc -l)))
		mount_nwfs sample
		umount $mnt
	done
	flashbed remove ssd
	flashbed remove sample
done
echo "of $seed volumes, $refused were refused and $damaged gave errors"
holds "$refused > 0 && $damaged > 0 && $refused + $damaged < $seed"
