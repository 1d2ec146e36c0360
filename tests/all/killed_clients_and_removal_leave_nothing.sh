#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=nameless planes=1 program_us=1000000 forward_timeout_ms=600000
lifetimes /dev/ssd $configfs/ssd
test ! -e /dev/ssd
