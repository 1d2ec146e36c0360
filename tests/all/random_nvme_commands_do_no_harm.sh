#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

count=1200
! is_long || count=30000

seed=0
for settings in "ftl=page spare_percent=50 write_streams=2 write_buffer=64k atomic_write_bytes=16k" ftl=nameless "ftl=fsdv block_timeout_ms=1" \
	"ftl=zoned capacity=8m zone_size=1 spare_percent=auto" "ftl=raw spare_percent=50" "ftl=object spare_percent=auto" "ftl=muninn spare_percent=auto"; do
	read -ra settings <<<"$settings"
	create_nvme ssd "${small_nameless[@]}" endurance=1000 forward_timeout_ms=1 "${settings[@]}"
	((++seed))
	# Two at once, for the races. On Muninn, the first has the keys.
	random_nvme "${generic%n*}n1" "$seed" $count >first &
	holds "$(random_nvme "$generic" $((100 + seed)) $count) > count / 20"
	wait $!
	holds "$(<first) > count / 20 && $(counter ssd host_commands) > 0"
	consistent ssd
	flashbed remove ssd
done
