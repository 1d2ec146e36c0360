#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

for name in ssd target; do create $name capacity=16m delay=0; done
create other capacity=32m delay=0
crash_states refusals /dev/ssd /dev/target /dev/other
holds "$(crash_states random /dev/ssd /dev/target) > 50"
consistent target
