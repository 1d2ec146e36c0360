#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd "${small_nameless[@]}" endurance=40
insmod "$FLASHBED_MODULES/samples/flashbed_sample.ko" device=/dev/ssd
refused "in use by: flashbed_sample" rmmod flashbed
rmmod flashbed_sample
dmesg | grep -E 'all data is right, after [1-9][0-9]* migrations'
same "$(counter ssd nameless_free_bytes)" $MiB

create plain
refused "not supported" insmod "$FLASHBED_MODULES/samples/flashbed_sample.ko" device=/dev/plain
