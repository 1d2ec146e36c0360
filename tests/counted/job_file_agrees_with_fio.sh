#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The flash is slow, so that the time that fio and the kernel take is a small part of a request's.
settings=(capacity=32m planes=4 pages_per_block=32 spare_percent=100 read_us=1000 program_us=3000 erase_us=5000)
job=/flashbed/tools/flashbed/tests/jobs/phases.fio
create ssd "${settings[@]}"
DEVICE=/dev/ssd fio --output-format=json --output=measured "$job"
flashbed run --job "$job" "${settings[@]/#/--set=}" --json >simulated

# A line for each figure: the job, the figure, fio's value and the simulation's.
jq -rs 'map(.jobs) | transpose[] | . as [$fio, $ours] | (["read", "reads", "bytes_read"], ["write", "writes", "bytes_written"])
	| . as [$kind, $count, $bytes] | $fio[$kind] | select(.io_bytes + $ours.host[$bytes] > 0)
	| ["iops", .iops, $ours.host[$count] / $ours.elapsed_s], ["bytes", .io_bytes, $ours.host[$bytes]],
		["mean_us", .lat_ns.mean / 1000, $ours.latency_us[$kind].mean]
	| [$ours.name, "\($kind)_\(.[0])", .[1], .[2]] | @tsv' measured simulated | tee figures
same "$(jq -c '[.jobs[].name]' simulated)" "$(jq -c '[.jobs[].jobname]' measured)"
same "$(wc -l <figures)" 15
same "$(awk '$4 < 0.95 * $3 || $4 > 1.05 * $3' figures)" ""
