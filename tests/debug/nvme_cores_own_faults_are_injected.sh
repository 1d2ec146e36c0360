#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create_nvme ssd capacity=16m delay=0
random_file data 4k
store data ssd
for setting in verbose=0 status=0x281 times=1 probability=100; do
	put "${setting#*=}" "/sys/kernel/debug/${disk##*/}/fault_inject/${setting%=*}"
done
refused 'No data available' dd if=/dev/ssd of=/dev/null bs=4k count=1 iflag=direct
matches data ssd
