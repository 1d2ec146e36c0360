#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The block layer merges the writes that wait for a zone.
create ssd ftl=zoned capacity=16m
flashbed run --device ssd --rw write --bs 4k --iodepth 16 --io-size 4MiB --json >report
same "$(jq -c '[.host.writes, (.mb_per_s * 1e6 / .iops | round)]' report)" "[1024,4096]"
arrived=$(counter ssd host_writes)
((arrived > 972)) || grep "the 1024 writes reached the drive as $arrived requests" report
refused "Linux takes no zone append" flashbed run --device ssd --rw write --zone-append
flashbed remove ssd

# The reads wait for nothing that the fill has left, and none is served from the buffer.
create ssd capacity=16m write_buffer=8m capacitor=1 program_us=1000
flashbed run --device ssd --rw randread --prefill --io-size 256k --rate-iops 500 --json >report
same "$(jq -c '[.host.reads, .flash.reads, .latency_us.read.max, .iops <= 500] | .[2] += 0' report)" "[64,64,39,true]"
flashbed remove ssd

create ssd capacity=4m planes=1 endurance=3 delay=0
status=0
flashbed run --device ssd --bs 64k --iodepth 4 --io-size 1g --json >report || status=$?
same "$status $(jq -c '[.health.read_only, .host.bytes_written > 4e6]' report)" "1 [1,true]"
flashbed remove ssd

same "$(flashbed create ssd --capacity 16m --set log_percent=20 --json | jq '.warnings | length')" 1
logged "log_percent=20 has no effect"
