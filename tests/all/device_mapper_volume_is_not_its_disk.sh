#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

export DM_DISABLE_UDEV=1
[[ -e /sys/class/misc/device-mapper ]] || modprobe dm-mod
create ssd ftl=nameless capacity=32m delay=0
random_file data 1m
store data ssd
dmsetup create volume --table "0 16384 linear /dev/ssd 32768"
trap 'dmsetup remove volume' EXIT
dmsetup mknodes

nwfs mkfs /dev/mapper/volume >/dev/null
matches data ssd
same "$(counter ssd host_commands) $(nwfs fsck --json /dev/mapper/volume | jq -c .faults)" "0 []"
refused "stacked on top" flashbedd /dev/mapper/volume
refused "stacked on top" fill_rust /dev/mapper/volume
refused "Invalid cross-device link" fill /dev/mapper/volume

flashbed power-cut ssd
[[ $(flashbed power-on ssd 2>&1) == *"warning: ssd: it is still in use"* ]] || fail "power-on did not warn"
