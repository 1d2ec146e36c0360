#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Under the drive's lock, an allocation that may start I/O deadlocks with swap on the device.
tracing=/sys/kernel/tracing
mountpoint -q $tracing || mount -t tracefs none $tracing
create ssd capacity=4m
put 1 $tracing/events/kmem/mm_page_alloc/enable
flashbed record ssd recording -- true
put 0 $tracing/events/kmem/mm_page_alloc/enable

# The recording's ring is all that the command takes from vmalloc in this way.
grep 'flashbed.*__GFP_HIGHMEM.*__GFP_RETRY_MAYFAIL' $tracing/trace >ring
put '' $tracing/trace
if grep -E '__GFP_IO|GFP_KERNEL' ring; then fail "the ring's allocation may start I/O"; fi
