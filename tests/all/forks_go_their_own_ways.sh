#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file old 1m
random_file new 1m
for ftl in "${block_ftls[@]}" dftl; do
	create ssd ftl="$ftl" capacity=1t write_buffer=256k delay=0
	store old ssd
	same "$(flashbed fork ssd copy)" /dev/copy
	cmp -n 1M old /dev/copy
	store new copy
	matches old ssd
	flashbed rollback ssd copy
	flashbed remove copy
	cmp -n 1M new /dev/ssd
	consistent ssd
	flashbed remove ssd
done

for profile in 970pro 980pro zn540 mqsim; do
	create ssd profile=$profile ram_limit=512m
	flashbed fork ssd copy >/dev/null
	cmp /sys/block/{ssd,copy}/flashbed/settings
	flashbed remove ssd
	flashbed remove copy
done

# They share the data.
create ssd capacity=128m delay=0
dd if=/dev/zero of=/dev/ssd bs=1M oflag=direct count=128 status=none
before=$(meminfo MemAvailable)
for fork in one two three; do flashbed fork ssd $fork >/dev/null; done
holds "$before - $(meminfo MemAvailable) < 64 * MiB"
same "$(counter one ram_bytes) $(counter one host_writes)" "$(counter ssd ram_bytes) 0"

echo ',8MiB' | sfdisk -q /dev/ssd
flashbed rollback one ssd
same "$(blockdev --getsize64 /dev/one1)" $((8 * MiB))
refused "is open or mounted" flashbed rollback one two </dev/one1
flashbed rollback one two
[[ ! -e /dev/one1 ]] || fail "a partition has outlived its table"

create other capacity=64m
refused "other has capacity=64MiB, and ssd has capacity=128MiB" flashbed rollback other ssd
refused "to itself" flashbed rollback ssd ssd
refused "exists already" flashbed fork ssd other

# The block layer follows the write pointers, both ways.
for appends in 0 2048; do
	create zns ftl=zoned capacity=16m zone_size=2 zone_append_max_sectors=$appends delay=0
	store old zns
	flashbed fork zns half >/dev/null
	store new zns seek=1
	flashbed rollback zns half
	same "$(cached_zone /dev/zns) $(zone zns 0)" "2048 oi 2048"
	store old zns seek=1
	cat old old >both && matches both zns
	flashbed fault zns --zone-offline 0 >/dev/null
	flashbed rollback zns half
	same "$(cached_zone /dev/zns)" 2048
	for name in zns half; do store new $name seek=1; flashbed remove $name; done
done

create objects ftl=object capacity=8m planes=2 pages_per_block=16 delay=0
flashbed object put objects 1 <old
flashbed fork objects more >/dev/null
flashbed object put objects 1 <new
flashbed object get more 1 | cmp - old
consistent more
