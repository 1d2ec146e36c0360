#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# Making a drive, and powering it on from an image, go deepest. The stack has 16 KiB.
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

tracing=/sys/kernel/tracing
mountpoint -q $tracing || mount -t tracefs none $tracing
trap 'put 0 /proc/sys/kernel/stack_tracer_enabled' EXIT
# Rust functions are not traced, so the depth is taken in what they call.
put '__kvmalloc_node_noprof __alloc_frozen_pages_noprof kernel_read vprintk' $tracing/stack_trace_filter
put 1 /proc/sys/kernel/stack_tracer_enabled
put 0 $tracing/stack_max_size

random_file data 1m
for ftl in "${block_ftls[@]}" fsdv adapt waftl aps zoned muninn; do
	create ssd ftl="$ftl" capacity=8m planes=2 pages_per_block=8 delay=0
	store data ssd
	flashbed save ssd drive.img
	flashbed create copy --image drive.img >/dev/null
	flashbed remove ssd
	flashbed remove copy
done
for ftl in object nvram; do
	create ssd ftl=$ftl capacity=2m planes=2 pages_per_block=8 delay=0
	for _ in 1 2 3 4 5; do flashbed object put ssd 1 <data; done
	flashbed power-cut ssd
	flashbed power-on ssd >/dev/null
	flashbed save ssd drive.img
	flashbed create copy --image drive.img >/dev/null
	flashbed remove ssd
	flashbed remove copy
done
for ftl in page muninn; do
	create_nvme ssd ftl=$ftl capacity=1m planes=2 pages_per_block=4 delay=0 forward_timeout_ms=1
	random_nvme "${generic%n*}n1" 1 1000 >/dev/null
	flashbed remove ssd
done
create ssd capacity=1g write_buffer=64k delay=0
store data ssd
flashbed cmd ssd share --address 65536 --argument 0 --count 65536
flashbed cmd ssd remap --address 131072 --argument 65536 --count 65536
flashbed save ssd drive.img
flashbed create copy --image drive.img >/dev/null
matches data copy skip=512
cat $tracing/stack_trace
grep -q flashbed $tracing/stack_trace || fail "the deepest stack was not the module's"
holds "$(<$tracing/stack_max_size) < 12 * 1024"
