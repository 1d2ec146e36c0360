#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

load() {
	local device=(device=/dev/sample)
	[[ $sample == flashbed_bio_sample ]] || device=()
	insmod "$FLASHBED_MODULES/samples/$sample.ko" "${device[@]}" "$@"
}

# unload PATTERN: of its last words.
unload() {
	rmmod "$sample"
	dmesg | grep "$sample: " | tail -n 1 | grep -E "$1"
}

has_no_migration_pending() {
	(($(counter sample nameless_pending) == 0))
}

for sample in flashbed_bio_sample flashbed_rust_sample; do
	create sample "${small_nameless[@]}" endurance=40
	load
	eventually has_no_migration_pending
	refused "in use by: $sample" rmmod flashbed
	unload 'all data is right, after [1-9][0-9]* migrations; 128 units freed'
	same "$(counter sample nameless_free_bytes)" $MiB
	consistent sample
	flashbed remove sample

	# The writes take three seconds, so it is unloaded while they are in flight.
	create sample ftl=nameless capacity=4m planes=1 page_size=2k program_us=25000
	load rounds=0
	unload 'all data is right, after 0 migrations; 128 units freed'
	flashbed remove sample

	create sample ftl=nameless capacity=4m planes=1 program_us=1000000
	load rounds=0
	rmdir $configfs/sample
	unload 'failed with error -19'

	create sample capacity=4m
	refused "not supported" load
	flashbed remove sample
done
