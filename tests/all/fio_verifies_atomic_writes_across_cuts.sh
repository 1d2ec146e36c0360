#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Each block of 64 KiB has one checksum.
blocks=(--name=blocks --filename=/dev/ssd --size=2m --bs=64k --direct=1 --ioengine=io_uring --iodepth=4
	--verify=crc32c --verify_state_save=0)

is_whole() {
	fio "${blocks[@]}" --rw=read --verify_write_sequence=0 --verify_header_seed=0 >verified 2>&1
}

# cut_in OPERATION FIO_OPTION...
cut_in() {
	flashbed power-cut ssd --after "$1"
	refused 'Input/output error' fio "${blocks[@]}" --rw=randwrite --do_verify=0 --randseed="$1" --loops=9 "${@:2}"
	flashbed power-on ssd >/dev/null
}

# start KEY=VALUE...
start() {
	create ssd capacity=4m planes=2 pages_per_block=16 atomic_write_bytes=64k delay=0 "$@"
	fio "${blocks[@]}" --rw=write --do_verify=0 --end_fsync=1 >/dev/null
}

start
cut_in 40
if is_whole; then fail "a plain write was not torn, so the rest would show nothing"; fi
grep -q 'verify failed' verified
flashbed remove ssd

for settings in logical_block_size=512 page_size=2k 'page_size=16k write_buffer=256k write_streams=2'; do
	# shellcheck disable=SC2086  # It has several words.
	start $settings
	for operation in 40 301; do
		cut_in $operation --atomic=1
		is_whole || fail "$(<verified)"
	done
	holds "$(counter ssd host_atomic_writes) > 0"
	consistent ssd
	flashbed remove ssd
done
