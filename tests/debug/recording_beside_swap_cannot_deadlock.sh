#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Reclaim takes the drive's lock, so lockdep complains if a holder of that may start reclaim's I/O.
create ssd capacity=256m delay=0
mkswap -q /dev/ssd
swapon /dev/ssd
watermark=/proc/sys/vm/watermark_scale_factor
usual=$(<$watermark)
trap 'put "$usual" $watermark; swapoff /dev/ssd' EXIT
# kswapd then starts while a fifth of the RAM is still free, far from the OOM killer.
put 2000 $watermark
random_file data 16m
# Reclaim would sooner drop a page cache than swap, and swaps zeros without I/O, so the pressure is random data in tmpfs.
mount -t tmpfs -o size=80% ballast $mnt
# The block layer's count of writes, since the drive leaves out those that it refuses for lack of RAM.
until (($(awk '{ print $5 }' /sys/block/ssd/stat) >= 8)); do
	cat data >>$mnt/ballast
done
umount $mnt
# It would leave the module little more than its headroom.
put "$usual" $watermark

flashbed record ssd recording -- true
create other capacity=16m delay=0
flashbed save other image
flashbed power-cut other
flashbed power-on other
