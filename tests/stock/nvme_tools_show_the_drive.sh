#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# shows FILTER NVME_ARGUMENT...
shows() { nvme "${@:2}" --output-format=json | jq -c "$1"; }

create_nvme ssd capacity=4m planes=2 pages_per_block=8 endurance=50 spare_blocks=20 program_failures_ppm=400 write_buffer=64k delay=0
same "$(shows '.Devices | map([.DevicePath, .GenericPath, .PhysicalSize, .SectorSize])' list)" "[[\"$block\",\"$generic\",$((4 * MiB)),512]]"
same "$(shows '[(.mn | test("flashbed")), .vwc % 2, .nn, .cmic]' id-ctrl "$controller")" '[true,1,1,0]'
flashbed run --device ssd --prefill --io-size 8m --iodepth 8 >/dev/null
same "$(shows '[.nsze, .ncap, .lbafs[.flbas].ds, [.lbafs[].ds]]' id-ns /dev/ssd)" '[8192,8192,9,[9,12]]'

flashbed fault ssd --unreadable 8k+4k >/dev/null
refused 'Unrecovered Read Error' nvme read /dev/ssd --start-block 16 --block-count 7 --data-size 4096
same "$(shows '.errors[0] | [.status_field % 2048, .lba, .nsid]' error-log "$controller" --log-entries 1)" "[$((0x281)),16,1]"

# It answers without power, too.
flashbed power-cut ssd
same "$(shows .unsafe_shutdowns smart-log /dev/ssd)" 1
flashbed power-on ssd >/dev/null
written=$(counter ssd host_bytes_written) bad=$(counter ssd health_bad_blocks)
thousands=$(((written + 511999) / 512000)) used=$((100 * $(counter ssd wear_sum) / (($(counter ssd blocks) - bad) * 50)))
holds "written == 12 * MiB && used > 0 && bad > 0"
same "$(shows '[.data_units_written, .host_write_commands, .host_read_commands, .percent_used, .avail_spare, .media_errors, .unsafe_shutdowns, .critical_warning]' smart-log /dev/ssd)" \
	"[$thousands,$(counter ssd host_writes),$(counter ssd host_reads),$used,$((100 - 5 * bad)),1,1,0]"

nvme ocp smart-add-log "$controller" --output-format=json >extended
same "$(jq -c '[."Bad user nand blocks - Raw", ."Max User data erase counts", ."Min User data erase counts"]' extended)" \
	"[$bad,$(counter ssd wear_max),$(counter ssd wear_min)]"
flashbed stats ssd --json >report
same "$(jq -s ".[1].write_amplification as \$model | \$model > 1.5 and .[0].\"Physical media units written\".lo / $written == \$model" extended report)" true

smartctl -a --json "$controller" >smart || fail "$(<smart)"
same "$(jq -c '[.smart_status.passed, (.nvme_smart_health_information_log | .data_units_written, .percentage_used, .unsafe_shutdowns)]' smart)" "[true,$thousands,$used,1]"

create_nvme worn capacity=2m planes=2 pages_per_block=8 endurance=4 delay=0
random_file data 2m
while store data worn 2>/dev/null; do :; done
refused 'media has been placed in read only mode' smartctl -H "$controller"
