#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

allow_faults
mkdir $configfs/ssd
for setting in ftl=raw planes=2 queue_depth=4 delay=0 interface=nvme nvme_controller=1; do
	put "${setting#*=}" "$configfs/ssd/${setting%=*}"
done
holds "$(fail_each power $configfs/ssd/power) > 60"
same "$(echo /dev/ss? /sys/class/nvme/*)" '/dev/ss? /sys/class/nvme/*'
only_traces_logged
