#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

allow_faults
for ftl in page nameless muninn; do
	create_nvme $ftl ftl=$ftl capacity=1m planes=2 pages_per_block=4 delay=0 forward_timeout_ms=1
	holds "$(random_nvme "${generic%n*}n1" 9 1500 faults) > 40"
	consistent $ftl
done
only_traces_logged
