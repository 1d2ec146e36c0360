#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# lockdep learns that reclaim takes the drive's lock, and then complains if a holder of that may start reclaim's I/O.
create ssd capacity=256m delay=0
mkswap -q /dev/ssd
swapon /dev/ssd
trap 'swapoff /dev/ssd' EXIT
put 200 /proc/sys/vm/swappiness
create zeros capacity=1t store_data=0 delay=0
random_file data 16m
# The page cache of the one device pushes that file out to the other.
exec 3</dev/zeros
until reaches ssd host_writes 8; do
	dd bs=1M count=64 of=/dev/null status=none <&3
done
exec 3<&-
put 60 /proc/sys/vm/swappiness

flashbed record ssd recording -- true
flashbed save zeros image
flashbed power-cut zeros
flashbed power-on zeros
# Swap's own tables may fail to be allocated under this pressure, with a stack trace.
only_traces_logged
