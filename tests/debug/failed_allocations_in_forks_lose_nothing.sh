#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for name in ssd target; do create $name capacity=16m planes=2 delay=0; done
allow_faults
holds "$(crash_states faults /dev/ssd /dev/target) > 10"
consistent ssd
consistent target
only_traces_logged
