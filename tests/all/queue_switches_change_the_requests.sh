#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# kept_through_a_cut: a write with O_DSYNC is, whatever the device offers.
kept_through_a_cut() {
	fio --name=forced --filename=/dev/ssd --rw=write --size=4k --buffer_pattern='"U"' \
		--ioengine=io_uring --direct=1 --sync=dsync >/dev/null
	flashbed power-cut ssd
	flashbed power-on ssd >/dev/null
	matches expected ssd
}
printf 'U%.0s' {1..4096} >expected

for fua in 0 1; do
	create ssd capacity=16m write_buffer=1m fua=$fua
	kept_through_a_cut
	same "$(counter ssd host_flushes)" $((1 - fua))
	flashbed remove ssd
done

refused "set write_buffer=0 or capacitor=1" create ssd write_buffer=1m write_cache=0
create ssd capacity=16m page_size=16k write_cache=0
store expected ssd seek=1 conv=fsync
kept_through_a_cut
same "$(counter ssd host_flushes)" 0
flashbed remove ssd

create ssd capacity=16m discard=0 max_sectors=16 delay=0
random_file data 64k
store data ssd
same "$(counter ssd host_writes)" 8
refused "not supported" blkdiscard -f --length 64k /dev/ssd
refused "discard=0 takes no discard" flashbed run --device ssd --rw trim
printf 'op,offset_bytes,size_bytes\nD,0,4096\n' >trace.csv
refused "discard=0 takes no discard" flashbed replay trace.csv --device ssd
matches data ssd
blkdiscard -f --zeroout --length 64k /dev/ssd 2>/dev/null
cmp -n 64k /dev/zero /dev/ssd
same "$(counter ssd host_discards) $(counter ssd host_write_zeroes)" "0 0"
