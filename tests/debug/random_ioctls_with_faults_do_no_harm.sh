#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

allow_faults
create ssd "${small_nameless[@]}" forward_timeout_ms=1
holds "$(random_ioctls /dev/ssd 9 3000 faults) > 500"
consistent ssd
for ftl in object muninn nvram; do
	create $ftl ftl=$ftl capacity=1m planes=2 pages_per_block=4 delay=0 forward_timeout_ms=1
	holds "$(random_ioctls /dev/$ftl 9 1000 faults) > 150"
	consistent $ftl
done
create page capacity=1m planes=2 pages_per_block=4 spare_percent=30 delay=0 forward_timeout_ms=1
holds "$(random_ioctls /dev/page 9 3000 faults) > 300 && $(counter page host_units_shared) > 0"
consistent page
