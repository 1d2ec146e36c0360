#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=fsdv capacity=4m block_timeout_ms=2000
random_file data 8k
flashbed cmd ssd file-write --inode 7 --input data >/dev/null
ticket() { flashbed cmd ssd block "$@" --json | jq .result; }

# The time-out ends a turn whose holder has gone, and its ticket with it.
ticket=$(ticket --inode 7)
matches data ssd
refused "has ended" flashbed cmd ssd unblock --argument "$ticket"

# A write with an inode is seen through the page cache.
exec 3</dev/ssd
cmp -n 8192 data /dev/ssd
random_file data 8k
flashbed cmd ssd file-write --inode 7 --input data >/dev/null
cmp -n 8192 data /dev/ssd
exec 3<&-
same "$(counter ssd host_errors)" 1
consistent ssd

# A blocked request fails with the power or the device. Otherwise it would succeed when the turn runs out.
for end in "put power-cut /sys/block/slow/flashbed/control" "rmdir $configfs/slow"; do
	create slow ftl=fsdv capacity=4m block_timeout_ms=10000
	flashbed record slow recording 2>/dev/null &
	recorder=$!
	eventually test -s recording
	flashbed cmd slow block --address 0 >/dev/null
	refused 'Input/output error' dd if=/dev/slow of=/dev/null bs=4k count=1 iflag=direct &
	eventually grep -q 'read 0 4096 error 16' recording
	$end
	wait $!
	[[ ! -e $configfs/slow ]] || rmdir $configfs/slow
	wait $recorder || true
	rm recording
done
