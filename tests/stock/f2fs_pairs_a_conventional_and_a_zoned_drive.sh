#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create zoned ftl=zoned capacity=128m zone_size=2 delay=0
create ssd capacity=32m delay=0
refused "Different sector sizes" mkfs.f2fs -m /dev/ssd -c /dev/zoned
flashbed remove ssd

create ssd capacity=32m logical_block_size=4096 delay=0
mkfs.f2fs -q -m /dev/ssd -c /dev/zoned
random_file data 40m
mount /dev/ssd $mnt
cp data $mnt
umount $mnt
holds "$(counter zoned host_bytes_written) > 8 * MiB"
mount /dev/ssd $mnt
cmp data $mnt/data
umount $mnt
fsck.f2fs --dry-run /dev/ssd >/dev/null
