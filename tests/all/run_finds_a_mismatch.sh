#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=8m
run() {
	flashbed run --device ssd --size 2m --iodepth 16 --verify --json "$@" | jq .verified_bytes
}
same "$(run --rw write)" $((2 * MiB))
same "$(run --rw read --bs 64k)" $((2 * MiB))
holds "$(run --rw randrw --bs 1536) > MiB / 4"
same "$(run --rw randtrim --bs 8k --prefill)" $((2 * MiB))

random_file sector 512
store sector ssd bs=512 seek=9
refused "verify failed at byte 4608" run --rw read

create dataless store_data=0
refused "store_data=0" flashbed run --device dataless --verify
