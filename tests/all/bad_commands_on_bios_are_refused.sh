#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

export DM_DISABLE_UDEV=1
[[ -e /sys/class/misc/device-mapper ]] || modprobe dm-mod
create ssd ftl=nameless capacity=16m delay=0
dmsetup create volume --table "0 8192 linear /dev/ssd 0"
trap 'dmsetup remove volume' EXIT
dmsetup mknodes
module_case refusals ssd other=/dev/mapper/volume
same "$(counter ssd host_commands) $(counter ssd host_errors)" "0 0"

create parted ftl=nameless capacity=16m delay=0
printf 'label: dos\n2048,2048\n4097,2048\n' | sfdisk -q /dev/parted
module_case partition parted1
module_case unaligned_partition parted2
