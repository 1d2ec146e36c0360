#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cuts=3
! is_long || cuts=30

create_nvme ssd capacity=6m planes=2 pages_per_block=8 program_us=50 erase_us=200 write_buffer=256k
mkfs.ext4 -q -b 1024 -J size=1 /dev/ssd
RANDOM=1
for ((cut = 0; cut < cuts; cut++)); do
	mount -o discard /dev/ssd $mnt
	flashbed power-cut ssd --after $((400 + RANDOM % 1500)) >/dev/null
	fsyncer write $mnt log
	umount $mnt
	flashbed power-on ssd >/dev/null
	mount /dev/ssd $mnt
	files=$(fsyncer check $mnt log)
	umount $mnt
	e2fsck -fn /dev/ssd >fsck 2>&1 || fail "cut $cut: $(<fsck)"
done
holds "$files > 0 && $(counter ssd power_cuts) == cuts"
consistent ssd

create_nvme zoned ftl=zoned capacity=128m zone_size=2 nvme_controller=1 delay=0
zoned=$block
create_nvme meta capacity=32m logical_block_size=4096 nvme_controller=1 delay=0
same "$zoned $block" "${controller}n1 ${controller}n2"
mkfs.f2fs -q -m "$block" -c "$zoned"
random_file data 1m
mount /dev/meta $mnt
for name in {1..36}; do cp data "$mnt/$name"; done
sync -f $mnt
holds "$(counter zoned host_bytes_written) > 4 * MiB"
for name in meta zoned; do flashbed power-cut $name; done
umount $mnt
# F2FS prints stack traces when its device fails.
only_traces_logged
for name in meta zoned; do flashbed power-on $name >/dev/null; done
mount /dev/meta $mnt
same "$(cat $mnt/* | cksum)" "$(for _ in {1..36}; do echo data; done | xargs cat | cksum)"
umount $mnt
fsck.f2fs --dry-run "$block" >fsck 2>&1 || fail "$(<fsck)"
