#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 2500k
random_file value 3000
for ftl in object nvram; do
	create ssd ftl=$ftl capacity=8m planes=2 pages_per_block=16 object_parity=4 delay=0
	same "$(blockdev --getsize64 /dev/ssd)" 0
	flashbed object put ssd 0x10000000000000001 <value
	refused "there is no object 2" flashbed object get ssd 2
	if [[ $ftl == nvram ]]; then
		refused "over 1MiB" flashbed object put ssd 2 <data
		flashbed save ssd drive.img
		flashbed create copy --image drive.img >/dev/null
		flashbed object get copy 0x10000000000000001 | cmp - value
		same "$(counter copy nvram_wear_sum)" "$(counter ssd nvram_wear_sum)"
		flashbed remove copy
	else
		flashbed fault ssd --set misdirected_writes_ppm=15000 >/dev/null
		flashbed object put ssd 2 <data
		flashbed object get ssd 2 | cmp - data
		holds "$(counter ssd faults_misdirected) > 0 && $(counter ssd objects_repairs) > 0"
		refused "the device is full" flashbed object put ssd 2 </dev/zero
		flashbed save ssd drive.img
		flashbed object get ./drive.img 2 | cmp - data
		flashbed object delete ssd 2
	fi
	flashbed power-cut ssd
	flashbed power-on ssd >/dev/null
	flashbed object get ssd 18446744073709551617 | cmp - value
	same "$(flashbed object list ssd --json | jq -c 'map([.id, .size])')" '[["18446744073709551617",3000]]'
	consistent ssd
	flashbed remove ssd
done

create ssd ftl=muninn capacity=8m planes=2 pages_per_block=16 delay=0
flashbed kv put ssd key <value
version=$(flashbed kv snapshot ssd)
flashbed kv delete ssd key
store data ssd conv=fsync
flashbed power-cut ssd
flashbed power-on ssd >/dev/null
refused "there is no value" flashbed kv get ssd key
flashbed kv get ssd key --version "$version" | cmp - value
flashbed save ssd drive.img
flashbed create copy --image drive.img >/dev/null
matches data copy
flashbed kv get copy key --back 1 | cmp - value
consistent copy
