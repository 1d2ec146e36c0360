#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# write_at ZONE UNIT COUNT
write_at() {
	dd if=/dev/urandom of=/dev/ssd bs=$(($3 * 4))k seek=$(($1 * MiB + $2 * 4096)) count=1 oflag=direct,seek_bytes status=none
}

manage() {
	blkzone "$1" --offset $(($2 * 2048)) --count 1 /dev/ssd
}

create ssd ftl=zoned capacity=8m zone_size=1 zone_capacity=768k zone_nr_conv=1 zone_max_open=2 zone_max_active=3 \
	page_size=16k write_buffer=256k
same "$(cat /sys/block/ssd/queue/{zoned,nr_zones,max_open_zones,max_active_zones,zone_append_max_bytes} | xargs)" "host-managed 8 2 3 786432"
flashbed record ssd recording &
recorder=$!
eventually test -s recording

write_at 0 7 1
write_at 1 0 3
refused "Input/output error" write_at 1 4 1
refused "Input/output error" write_at 2 1 1
logged "ssd: the write is not at its zone's write pointer"
same "$(zone ssd 1), $(zone ssd 2)" "oi 24, em 0"
refused "Input/output error" write_at 1 3 190
same "$(zone ssd 1)" "oi 24"

manage open 2
manage open 3
refused "Too many references" write_at 1 3 1
refused "Value too large" write_at 4 0 1
same "$(zone ssd 1), $(zone ssd 2), $(zone ssd 4)" "cl 24, oe 0, em 0"
manage finish 2
manage close 3

# The write pointer goes back to where the flush left it, and the kernel follows.
sync /dev/ssd
write_at 1 3 2
flashbed power-cut ssd
flashbed power-on ssd >/dev/null
write_at 1 3 1
same "$(zone ssd 1), $(zone ssd 2 | cut -c-2), $(zone ssd 3)" "oi 32, fu, em 0"
consistent ssd
blkzone reset /dev/ssd
same "$(zone ssd 1), $(zone ssd 2)" "em 0, em 0"
kill $recorder
wait $recorder
same "$(flashbed replay recording --json | jq .trace.exact)" true
