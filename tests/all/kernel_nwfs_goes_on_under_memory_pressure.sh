#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

new_nwfs ssd ftl=nameless capacity=64m delay=0
random_file data 16M
mkdir ballast
mount -t tmpfs -o size=100% ballast ballast
trap 'umount ballast' EXIT
# The drive takes 24 MiB of what is left, and refuses writes when the machine is down to a 32nd of its RAM.
fallocate --length $(($(meminfo MemAvailable) - $(meminfo MemTotal) / 32 - 80 * MiB)) ballast/file
reclaimed() { awk '/^pgsteal_file/ { print $2 }' /proc/vmstat; }
before=$(reclaimed)

# Reading holes fills the page cache, and takes none of the drive's RAM. So reclaim meets the pages that are written.
truncate -s 192M $mnt/sparse
dd if=$mnt/sparse of=/dev/null bs=1M status=none &
reader=$!
xfs_io -f -c 'truncate 8m' -c 'mmap 0 8m' -c 'mwrite -S 0x78 0 8m' $mnt/mapped &
mapper=$!
mkdir $mnt/folder
for name in {1..100}; do echo "$name" >"$mnt/folder/$name"; done
cp data $mnt
wait $mapper
wait $reader
holds "$(reclaimed) - $before > 8192"

# This also empties the volume's own caches.
put 3 /proc/sys/vm/drop_caches
same "$(cat $mnt/folder/{1..100} | xargs)" "$(echo {1..100})"
mount_nwfs_again ssd
cmp data $mnt/data
head -c 8M /dev/zero | tr '\0' x | cmp - $mnt/mapped
umount $mnt
