#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd profile=zn540 capacity=256m zone_nr_conv=2
mkzonefs /dev/ssd >/dev/null
mount -t zonefs /dev/ssd $mnt
random_file data 100k
dd if=data of=$mnt/seq/0 bs=20k oflag=direct,append conv=notrunc status=none
dd if=data of=$mnt/cnv/0 conv=notrunc,fsync status=none
refused "Invalid argument" dd if=data of=$mnt/seq/0 bs=4k oflag=direct conv=notrunc
truncate -s 2152k $mnt/seq/1
umount $mnt

flashbed save ssd drive.img
flashbed create copy --image drive.img >/dev/null
mount -t zonefs /dev/copy $mnt
cmp data $mnt/seq/0
cmp -n 100k data $mnt/cnv/0
same "$(zone copy 2) $(zone copy 3 | cut -c-2)" "cl 200 fu"
truncate -s 0 $mnt/seq/0
same "$(zone copy 2)" "em 0"
