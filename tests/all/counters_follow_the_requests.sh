#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=8m planes=4 dies_per_package=2 channels=1
flashbed stats ssd --reset >/dev/null
store /dev/zero ssd bs=4k count=10 conv=fsync
dd if=/dev/ssd of=/dev/null bs=8k count=2 iflag=direct status=none
same "$(counter ssd host_writes) $(counter ssd host_flushes) $(counter ssd flash_reads)" "10 1 4"
same "$(flashbed stats ssd --json |
	jq -c '[.host.bytes_read, .flash.programs, .map_bytes, .write_amplification, .latency_us.write.p99] | map(. + 0)')" \
	"[16384,10,40,1,214]"

flashbed stats ssd --reset | grep -E '^host writes +10 '
same "$(counter ssd host_writes) $(counter ssd map_bytes)" "0 40"

flashbed stats ssd --watch --interval 0.2 --count 3 >lines
same "$(awk '{ print $1, $2 }' lines | xargs)" "device IOPS ssd 0 ssd 0 ssd 0"
same "$(flashbed stats ssd --watch --interval 0.2 --count 2 --json | jq -s 'map(.map_bytes) | add')" 80

for _ in 1 2 3; do
	store /dev/zero ssd count=8
done
wear=/sys/kernel/debug/flashbed/ssd/wear
holds "$(counter ssd wear_sum) > 0"
same "$(awk 'NR > 1 { sum += $6 } END { print NR - 1, sum }' $wear)" "$(counter ssd blocks) $(counter ssd wear_sum)"
same "$(awk 'NR == 1 || NR == 5 { print $1, $2, $3, $4, $5 }' $wear | xargs)" "block channel package die plane 3 0 1 1 3"
dd if=$wear bs=13 status=none | cmp - $wear
dd if=/sys/block/ssd/flashbed/write_latencies bs=1000 status=none | cmp - /sys/block/ssd/flashbed/write_latencies
