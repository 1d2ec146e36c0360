#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# lockdep learns that reclaim takes the drive's lock, and then complains if a holder of that may start reclaim's I/O.
create ssd capacity=256m delay=0
mkswap -q /dev/ssd
swapon /dev/ssd
trap 'put 10 /proc/sys/vm/watermark_scale_factor; swapoff /dev/ssd' EXIT
# kswapd then starts while a fifth of the RAM is still free, far from the OOM killer.
put 2000 /proc/sys/vm/watermark_scale_factor
random_file data 16m
# Reclaim would sooner drop a page cache than swap, so the pressure comes from what only swap can take.
mount -t tmpfs -o size=100% ballast $mnt
size=0
until reaches ssd host_writes 8; do
	fallocate -o $size -l $((32 * MiB)) $mnt/ballast
	((size += 32 * MiB))
done
umount $mnt

flashbed record ssd recording -- true
create other capacity=16m delay=0
flashbed save other image
flashbed power-cut other
flashbed power-on other
