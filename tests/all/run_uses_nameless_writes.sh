#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

hot=(--prefill-size 896k --size 128k --io-size 8m --iodepth 16 --verify --json)
for ftl in nameless raw; do
	create ssd "${small_nameless[@]}" ftl=$ftl
	flashbed run --device ssd "${hot[@]}" >report
	same "$(jq -c '[.nameless.writes, .nameless.migrations > 0, .map_bytes, .verified_bytes]' report)" "[2048,true,0,917504]"
	consistent ssd
	flashbed remove ssd
done

# A run frees its names, even when it is interrupted or fails.
create ssd ftl=nameless capacity=4m
flashbed run --device ssd --io-size 1t 2>error &
while (($(counter ssd nameless_writes) < 100)); do
	sleep 0.1
done
kill -TERM $!
if wait $!; then fail "an interrupted run succeeded"; fi
store /dev/zero ssd count=1
refused "other data fills the device" flashbed run --device ssd --rw write --iodepth 8
same "$(flashbed info ssd --json | jq .free_units)" 768
