#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=fsdv capacity=4m block_timeout_ms=10000
parking /dev/ssd killed_syncer
