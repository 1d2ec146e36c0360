#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=64m planes=2 write_streams=3 delay=0
mkfs.f2fs -q /dev/ssd
keeps_files ssd
# It puts hot, warm and cold data into streams of their own.
holds "$(flashbed stats ssd --json | jq '[.streams[1:][] | select(.bytes_written > 0)] | length') >= 2"

mount -o mode=lfs /dev/ssd $mnt
passes 5
verified_fio $mnt/aged --size=16m --bs=256k
verified_fio $mnt/aged --size=16m --bs=256k
umount $mnt
holds "$(counter ssd gc_victims) > 0"
fsck.f2fs --dry-run /dev/ssd >/dev/null
