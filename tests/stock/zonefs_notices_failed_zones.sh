#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

append() {
	dd if=data of="$mnt/seq/$1" bs=8k oflag=direct,append conv=notrunc status=none
}

# The mode and the size of the first two files.
files() {
	stat -c '%a %s' $mnt/seq/{0,1} | xargs
}

create ssd ftl=zoned capacity=8m zone_size=1 zone_nr_conv=1 delay=0
mkzonefs /dev/ssd >/dev/null
mount -t zonefs -o errors=repair /dev/ssd $mnt
random_file data 8k
append 0
append 1

put 2048 $configfs/ssd/zone_readonly
put 4096 $configfs/ssd/zone_offline
refused 'Input/output error' append 0
refused 'Input/output error' dd if=$mnt/seq/1 of=/dev/null bs=8k iflag=direct
same "$(files)" '440 8192 0 0'
cmp data $mnt/seq/0
append 2
umount $mnt

# At a mount, zonefs cannot know how much a read-only zone holds, and allows no access to it.
mount -t zonefs /dev/ssd $mnt
same "$(files)" '0 0 0 0'
umount $mnt

flashbed fault ssd --zone-restore 1m --zone-restore 2m
mount -t zonefs /dev/ssd $mnt
append 0
same "$(files)" '640 8192 640 0'

# zonefs calls each of those a warning.
dmesg --read-clear >log
grep -q 'Zone 2048: read-only zone' log
if grep -v 'zonefs (ssd)' log | grep -EA 40 'WARNING:|BUG:|Oops|Call Trace|panicked|bug in the model'; then fail "the kernel complained"; fi
