#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# Time limit: 3000
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# This leveller moves the cold file again and again, however worn the blocks are.
new_nwfs ssd ftl=nameless capacity=4m planes=4 pages_per_block=16 wear_levelling=bet bet_threshold=4 delay=0
random_file cold 2M
cp cold $mnt
sync $mnt/cold
note_progress() {
	echo "$(counter ssd host_bytes_written) $(counter ssd nameless_migrations)" >>progress
}
run_fsx 100000 $mnt/file &
while kill -0 $! 2>/dev/null; do
	note_progress
	sleep 1
done
wait $!
note_progress
mount_nwfs_again ssd
cmp cold $mnt/cold
unmount_nwfs ssd

# In each quarter of the writes, more units have migrated than the cold file has.
read -r written _ < <(tail -n 1 progress)
before=0
for quarter in 1 2 3 4; do
	migrations=$(awk -v bytes=$((written * quarter / 4)) '$1 >= bytes { print $2; exit }' progress)
	echo "$migrations migrations after quarter $quarter"
	holds "$migrations - $before > 512"
	before=$migrations
done
