#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Reads so slow that the lateness of an emulated host is small beside them.
hidden=(capacity=16m planes=8 page_size=16k pages_per_block=8 read_us=20000 bus_data_us=1000 program_us=100)

create ssd "${hidden[@]}"
random_file data 16m
store data ssd
flashbed calibrate --device /dev/ssd --seconds 0.2 --budget 1 --output profile.toml --json >report
grep -q '^capacity = "16MiB" *# reported$' profile.toml
grep -q '^read_us = .*# fitted$' profile.toml
holds "$(jq '.held_out.points | length' report) > 0"

# iops BS DEPTH OPTION...
iops() {
	flashbed run --rw randread --bs "$1" --iodepth "$2" --warmup 2m --io-size 16m "${@:3}" --json | jq '.iops * 100 | round'
}

# Both drives are simulated here, on workloads that were not measured.
for workload in "4k 3" "16k 24" "64k 6"; do
	read -r bs depth <<<"$workload"
	theirs=$(iops "$bs" "$depth" "${hidden[@]/#/--set=}")
	ours=$(iops "$bs" "$depth" --profile profile.toml)
	holds "4 * $ours > 3 * $theirs && 4 * $ours < 5 * $theirs"
done
