#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

seed=0
for settings in ftl=nameless cleaning=migrate "ftl=fsdv block_timeout_ms=1" "ftl=raw page_size=8k spare_percent=50" "ftl=hybrid spare_percent=25" \
	"ftl=object spare_percent=auto" "ftl=muninn spare_percent=auto" "ftl=nvram endurance=100000"; do
	read -ra settings <<<"$settings"
	create ssd "${small_nameless[@]}" forward_timeout_ms=1 "${settings[@]}"
	((++seed))
	# Two at once, for the races.
	random_ioctls /dev/ssd "$seed" 2500 >first &
	holds "$(random_ioctls /dev/ssd $((100 + seed)) 2500) > 500"
	wait $!
	holds "$(<first) > 500 && $(counter ssd host_commands) > 50"
	consistent ssd
	flashbed remove ssd
done

create ssd capacity=1m planes=2 pages_per_block=4 spare_percent=30 write_buffer=64k delay=0 forward_timeout_ms=1
random_ioctls /dev/ssd 9 5000 >/dev/null &
random_ioctls /dev/ssd 109 5000 >/dev/null
wait $!
for counted in host_units_remapped host_units_shared transactions_committed transactions_aborted host_barriers gc_victims; do
	holds "$(counter ssd $counted) > 5"
done
no_transactions() { (($(counter ssd transactions_open) == 0)); }
eventually no_transactions
consistent ssd
flashbed power-cut ssd
flashbed power-on ssd
consistent ssd
