#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=zoned capacity=128m zone_size=2 zone_nr_conv=8 zone_max_open=14 zone_max_active=14 page_size=16k delay=0
mkfs.f2fs -q -m /dev/ssd
keeps_files ssd

mount /dev/ssd $mnt
passes 4
verified_fio $mnt/aged --size=16m --bs=256k
verified_fio $mnt/aged --size=16m --bs=256k
umount $mnt
holds "$(counter ssd zones_resets) > 0"
fsck.f2fs --dry-run /dev/ssd >/dev/null
