#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

FLASHBED_TEST_SETTINGS=interface=nvme channel_tests --test-threads 2 | tee output
grep -E '^test result: ok. [1-9][0-9]+ passed; 0 failed; 0 ignored' output
