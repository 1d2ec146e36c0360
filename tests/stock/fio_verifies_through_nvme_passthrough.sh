#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

passthrough=(--ioengine=io_uring_cmd --cmd_type=nvme --direct=0)

create_nvme ssd capacity=16m poll_queues=1
verified_fio "$generic" "${passthrough[@]}" --size=2m --bsrange=512-64k
verified_fio "$generic" "${passthrough[@]}" --size=1m --hipri --fixedbufs
holds "$(counter ssd lateness | sed -n 's/^polled //p') > 256"
verified_fio /dev/ssd --size=1m
consistent ssd

create_nvme zns ftl=zoned capacity=8m zone_size=1 zone_capacity=768k zone_max_open=4 zone_max_active=4
verified_fio "$generic" "${passthrough[@]}" --zonemode=zbd --bs=64k --iodepth=1 --loops=2
holds "$(counter zns zones_resets) > 0 && $(counter zns host_errors) == 0"
consistent zns

# place NAME HANDLE: a tenth of the drive takes most writes, through handle 0. The rest go through that one.
place() {
	create_nvme "$1" capacity=4m planes=2 pages_per_block=8 spare_percent=25 write_streams=2 delay=0
	fio --filename="$generic" "${passthrough[@]}" --fdp=1 --iodepth=4 --rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 \
		--name=cold --offset=400k --size=3696k --fdp_pli="$2" --minimal >/dev/null
	fio --filename="$generic" "${passthrough[@]}" --fdp=1 --rw=randwrite --norandommap --minimal \
		--name=hot --size=400k --io_size=19m --flow=19 --fdp_pli=0 \
		--name=cold --offset=400k --size=3696k --io_size=1m --flow=1 --fdp_pli="$2" >/dev/null
	nvme fdp stats "$controller" --endgrp-id 1 --output-format=json >"$1"
	same "$(jq -c '[.hbmw, .mbmw]' "$1")" "[$(counter "$1" host_bytes_written),$(counter "$1" flash_bytes_programmed)]"
	consistent "$1"
}
place mixed 0
place apart 1
same "$(counter apart streams | cut -d ' ' -f 2 | xargs) $(<"$disk/queue/max_write_streams")" "0 $((19 * MiB)) $((4720 << 10)) 2"
jq -s 'map(.mbmw / .hbmw)' mixed apart
same "$(jq -s 'map(.mbmw / .hbmw) | .[1] < 0.8 * .[0]' mixed apart)" true
