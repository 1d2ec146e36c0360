#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# write_at ZONE UNIT
write_at() {
	store data ssd bs=4k count=1 seek=$(($1 * 256 + $2))
}

read_zone() {
	dd if=/dev/ssd bs=4k count=1 skip=$(($1 * 256)) iflag=direct status=none
}

conditions() {
	blkzone report "/dev/$1" | sed -E 's/.*zcond: *[0-9]+\((..)\).*/\1/' | xargs
}

create ssd ftl=zoned capacity=4m zone_size=1 zone_max_active=2 delay=0
flashbed record ssd recording &
recorder=$!
eventually test -s recording
random_file data 4k
write_at 0 0
write_at 1 0

# A write error leaves the write pointer where it was.
flashbed fault ssd --unwritable 4k
refused 'Input/output error' write_at 0 1
same "$(zone ssd 0)" "oi 8"
flashbed fault ssd --clear
write_at 0 1

flashbed fault ssd --zone-readonly 0
put 2049 $configfs/ssd/zone_offline
same "$(conditions ssd) $(counter ssd zones_active)" "ro of em em 0"
# The block layer's own copy has no write pointer either.
same "$(cached_zone /dev/ssd)" 18446744073709551615
refused 'Input/output error' write_at 0 2
logged 'ssd: the zone is read-only'
refused 'Input/output error' read_zone 1
refused 'Input/output error' blkzone reset --offset 2048 --count 1 /dev/ssd
write_at 2 0
write_at 3 0

# No request has told the block layer that this zone's write pointer is gone.
put 6144 $configfs/ssd/zone_readonly
put 6144 $configfs/ssd/zone_readonly
write_at 3 0
same "$(zone ssd 3)" "oi 8"

flashbed power-cut ssd
refused 'needs the power on' flashbed fault ssd --zone-restore 0
flashbed power-on ssd
same "$(conditions ssd)" "ro of cl cl"
blkzone reset /dev/ssd
same "$(conditions ssd)" "ro of em em"
read_zone 0 | cmp - data

flashbed save ssd image
flashbed create copy --image image >/dev/null
same "$(conditions copy)" "ro of em em"
flashbed dump ssd --json >dumped 2>notes
same "$(jq -c '[[.failed_zones[].condition], ([.blocks[].kind] | unique)]' dumped)" '[["readonly","offline"],["erased","zone-offline","zone-readonly"]]'
grep -q 'failed zones: 0 (readonly), 1 (offline)' notes

flashbed fault ssd --zone-restore 0 --zone-restore 1m
same "$(conditions ssd) $(cached_zone /dev/ssd)" "em em em em 0"
write_at 0 0
write_at 1 0
refused 'in no sequential zone' flashbed fault ssd --zone-offline 4m
refused 'Invalid argument' put 8192 $configfs/ssd/zone_offline
consistent ssd
kill $recorder
wait $recorder
same "$(flashbed replay recording --json | jq .trace.exact)" true

# Writes that are queued for other zones keep their order.
create busy ftl=zoned capacity=8m zone_size=1
verified_fio /dev/busy --zonemode=zbd --bs=64k --size=4m --loops=2 &
until has_ended $!; do put 14336 $configfs/busy/zone_offline; done
wait $!
