#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create_nvme ssd capacity=16m delay=0
nvme_commands "$generic" refusals
same "$(counter ssd host_writes) $(counter ssd host_bytes_discarded)" "1 0"
consistent ssd

create_nvme zns ftl=zoned capacity=8m zone_size=1 zone_capacity=16k zone_max_open=1 zone_max_active=2 planes=1 pages_per_block=4 delay=0
nvme_commands "$generic" zones
same "$(counter zns host_writes) $(zone zns 1)" "3 cl 16"
consistent zns

refused zone_nr_conv create_nvme other ftl=zoned capacity=16m zone_nr_conv=1
create_nvme first capacity=16m nvme_controller=1 queue_depth=32
refused queue_depth create_nvme other capacity=16m nvme_controller=1 queue_depth=64
test ! -L /dev/other

# A name is a device's once, whatever its interface, and a file in /dev is left alone.
mkdir $configfs/other
put nvme $configfs/other/interface
ln -s null /dev/other
trap 'rm -f /dev/other' EXIT
refused 'File exists' put 1 $configfs/other/power
same "$(readlink /dev/other)" null
