#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=muninn capacity=24m delay=0
mkfs.ext4 -q /dev/ssd
mount /dev/ssd $mnt
random_file data 2m
cp data $mnt/kept
fsfreeze --freeze $mnt
version=$(flashbed kv snapshot ssd)
fsfreeze --unfreeze $mnt

rm $mnt/kept
passes 4
verified_fio $mnt/later --size=10m --bs=64k
holds "$(counter ssd gc_victims) > 0"
refused "in use" flashbed kv rollback ssd "$version"
umount $mnt
fsck.ext4 -fn /dev/ssd >/dev/null

# An open descriptor keeps the page cache, which the rollback must empty.
exec 3</dev/ssd
dumpe2fs /dev/ssd &>/dev/null
flashbed kv rollback ssd "$version"
flashbed power-cut ssd
flashbed power-on ssd >/dev/null
fsck.ext4 -fn /dev/ssd >/dev/null
exec 3<&-
mount /dev/ssd $mnt
same "$(cd $mnt && echo *)" "kept lost+found"
cmp data $mnt/kept
fstrim $mnt
umount $mnt
consistent ssd
