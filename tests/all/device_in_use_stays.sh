#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

rmmod flashbed
insmod "$FLASHBED_KO" capacity=16m
create ssd capacity=16m
for name in ssd flashbed0; do
	mkfs.ext4 -q /dev/$name
	mount /dev/$name $mnt
	echo kept >$mnt/file
	refused "in use" rmmod flashbed
	refused "$name: the device is open or mounted" flashbed remove $name
	refused "mounted or in use" flashbed run --device $name
	umount $mnt
	same "$(debugfs -R 'cat file' /dev/$name 2>/dev/null)" kept
	[[ $name == flashbed0 ]] || flashbed remove $name
done
# The refused removal has left nothing behind that would hold the module.
rmmod flashbed
