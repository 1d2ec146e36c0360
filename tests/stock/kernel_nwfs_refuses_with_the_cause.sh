#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# not_mounted WORDS NAME [MOUNT_OPTION...]: mount or the kernel's log has the words.
not_mounted() {
	local lines output
	lines=$(dmesg | wc -l)
	if output=$(mount_nwfs "${@:2}" 2>&1); then fail "was mounted: ${*:2}"; fi
	output+=$(dmesg | tail -n +$((lines + 1)))
	[[ $output == *"$1"* ]] || fail "expected \"$1\" in \"$output\""
}

# The first mount loads the module.
test ! -e /sys/module/nwfs
create ssd ftl=nameless capacity=4m delay=0
not_mounted "no nwfs volume" ssd
mkfs.ext4 -q /dev/ssd 2>/dev/null
not_mounted ext4 ssd
nwfs mkfs --force ssd >/dev/null
not_mounted nonsense ssd -o nonsense
not_mounted allocator ssd -o allocator=greedy

create objects ftl=object capacity=16m delay=0
nwfs mkfs objects >/dev/null
not_mounted objects objects
create zones ftl=zoned capacity=64m delay=0
not_mounted zoned zones

# Copies of its blocks: without the files, too short, and damaged.
mount_nwfs ssd
echo text >$mnt/file
umount $mnt
create copy capacity=4m delay=0
dd if=/dev/ssd of=/dev/copy bs=1M status=none
not_mounted "device that it was copied from" copy
nwfs mkfs --force copy >/dev/null
create short capacity=2m delay=0
dd if=/dev/copy of=/dev/short bs=1M count=2 status=none
not_mounted "its volume has" short
echo damage | dd of=/dev/copy bs=1 seek=4200 status=none
not_mounted damaged copy

# The homes keep each other out.
mkdir other
create fsdv ftl=fsdv capacity=4m delay=0
nwfs mkfs fsdv >/dev/null
mount_nwfs fsdv
refused "mounted on $mnt" nwfs mount fsdv other
refused "mounted on $mnt" nwfs fsck fsdv
refused "mounted on $mnt" nwfs mkfs --force fsdv
refused "mounted on $mnt by nwfs.ko" nwfs devirtualize fsdv
refused "mounted on $mnt by nwfs.ko" nwfs devirtualize fsdv --mode block
unmount_nwfs fsdv
nwfs mount fsdv $mnt
refused "already mounted" mount -t nwfs /dev/fsdv other
unmount_nwfs fsdv
