#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create page capacity=4m delay=0
create hybrid ftl=hybrid capacity=4m delay=0
create small_pages page_size=2k capacity=4m delay=0
create large_pages ftl=nameless page_size=16k capacity=8m delay=0
create split ftl=nameless logical_block_size=4096 discard=0 capacity=8m delay=0
sfdisk -q /dev/split <<<'256,1024'
eventually test -b /dev/split1
create_nvme nvme ftl=nameless capacity=4m delay=0
create fsdv ftl=fsdv capacity=4m delay=0

random_file data 1M
random_file patch 100k
cp data patched
dd if=patch of=patched bs=1000 seek=77 conv=notrunc status=none
for name in page hybrid small_pages large_pages split1 nvme fsdv; do
	nwfs mkfs $name >/dev/null
	mount_nwfs $name
	cp data $mnt
	umount $mnt
	[[ $name != fsdv ]] || holds "$(nwfs devirtualize fsdv --json | jq .removed.data) >= 256"
	mount_nwfs $name
	cmp data $mnt/data
	dd if=patch of=$mnt/data bs=1000 seek=77 conv=notrunc status=none
	mount_nwfs_again $name
	dd if=$mnt/data bs=1M iflag=direct status=none | cmp - patched
	umount $mnt
done
holds "$(counter nvme nameless_writes) > 0 && $(counter large_pages nameless_writes) > 0 && $(counter split nameless_writes) == 0"

truncate -s $((301 * 4096)) expected
for block in 0 1 21 300; do
	printf 'x%.0s' {1..4096} | dd of=expected bs=4k seek=$block conv=notrunc status=none
done
for kind in ext2 nameless fsdv; do
	nwfs_sample old $kind
	mount_nwfs old
	for file in "$mnt"/{a,b}/{hard,soft}; do cmp expected "$file"; done
	same "$(stat -c '%a %h %F' $mnt/b/{hard,pipe} | xargs)" "644 2 regular file 0 1 fifo"
	rm -r $mnt/a
	unmount_nwfs old
	flashbed remove old
done
