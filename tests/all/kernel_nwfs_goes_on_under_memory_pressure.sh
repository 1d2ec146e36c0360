#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The drive keeps zeros without RAM.
new_nwfs ssd ftl=nameless capacity=256m delay=0
random_file data 4M
mkdir ballast
mount -t tmpfs -o size=100% ballast ballast
trap 'umount ballast' EXIT
fallocate --length $(($(meminfo MemAvailable) - 80 * MiB)) ballast/file
reclaimed() { awk '/^pgsteal_file/ { print $2 }' /proc/vmstat; }
before=$(reclaimed)

# Together these dirty more than there is, by writes and through a mapping, while names come and go.
dd if=/dev/zero of=$mnt/written bs=1M count=96 status=none &
written=$!
xfs_io -f -c 'truncate 32m' -c 'mmap 0 32m' -c 'mwrite -S 0 0 32m' $mnt/mapped &
mapped=$!
cp data $mnt
mkdir $mnt/folder
for name in {1..200}; do echo "$name" >"$mnt/folder/$name"; done
wait $written
wait $mapped
holds "$(reclaimed) - $before > 8192"

# This also empties the volume's own caches.
put 3 /proc/sys/vm/drop_caches
same "$(cat $mnt/folder/{1..200} | xargs)" "$(echo {1..200})"
umount ballast
trap - EXIT
mount_nwfs_again ssd
cmp data $mnt/data
same "$(stat -c %s $mnt/{written,mapped} | xargs)" "$((96 * MiB)) $((32 * MiB))"
holds "$(stat -c %b $mnt/written) >= 96 * 2048 && $(stat -c %b $mnt/mapped) >= 32 * 2048"
umount $mnt
