#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

new_nwfs ssd ftl=nameless capacity=4m delay=0
random_file data 1M

# What is written counts at once, though it has no place yet.
empty=$(stat -fc %f $mnt)
cp data $mnt/first
holds "$empty - $(stat -fc %f $mnt) >= 256 && $(stat -c %b $mnt/first) >= 2048"

# A fork of a frozen volume has all of it, and a writer waits for the thaw.
fsfreeze --freeze $mnt
trap 'fsfreeze --unfreeze $mnt' EXIT
cp data $mnt/second &
eventually grep -q percpu_rwsem /proc/$!/wchan
flashbed fork ssd copy >/dev/null
trap - EXIT
fsfreeze --unfreeze $mnt
wait $!

mount -o remount,ro $mnt
writes=$(counter ssd host_writes)
refused "Read-only" touch $mnt/new
cmp data $mnt/second
seen=$(stat -fc '[%S,%b,%f]' $mnt)
umount $mnt
same "$(nwfs fsck --json ssd | jq -c '[.block_bytes, .blocks, .free_blocks], .faults, .needed_recovery' | xargs)" "$seen [] false"
mount_nwfs ssd -o ro
cmp data $mnt/second
same "$(counter ssd host_writes)" "$writes"

mount -o remount,rw $mnt
mv $mnt/second $mnt/third
# An open file keeps its space until it is closed.
exec 3<$mnt/first
rm $mnt/first
cmp data - <&3
before=$(stat -fc %f $mnt)
exec 3<&-
holds "$(stat -fc %f $mnt) - $before >= 256"
mount_nwfs_again ssd
same "$(ls $mnt)" third
umount $mnt

mount_nwfs copy
same "$(ls $mnt)" first
cmp data $mnt/first
unmount_nwfs copy
