#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 700k
for ftl in object nvram; do
	create ssd ftl=$ftl capacity=16m delay=0
	refused "holds no nwfs volume" nwfs mount ssd $mnt
	same "$(nwfs mkfs ssd --json | jq -r .placement)" object
	refused "the only option is ro" nwfs mount ssd $mnt -o allocator=greedy
	nwfs mount ssd $mnt
	cp -a /flashbed/scripts $mnt/copy
	cp data $mnt/data
	mv $mnt/data $mnt/copy/lib
	verified_fio $mnt/aged --size=1m --bs=16k --fallocate=none
	sync $mnt
	flashbed power-cut ssd
	umount $mnt
	flashbed power-on ssd >/dev/null

	nwfs mount ssd $mnt
	cmp data $mnt/copy/lib/data
	diff -r --exclude data /flashbed/scripts $mnt/copy
	# A file is an object, whose id ends with its inode.
	flashbed object get ssd "$(printf '0x6e776673%024x' "$(stat -c %i $mnt/copy/lib/data)")" | cmp - data
	rm -r $mnt/copy
	unmount_nwfs ssd
	same "$(flashbed object list ssd --json | jq length)" 3
	flashbed remove ssd
done
