#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create hybrid ftl=hybrid capacity=4m delay=0
create small_pages page_size=2k capacity=4m delay=0
create large_sectors logical_block_size=4096 discard=0 capacity=8m delay=0
sfdisk -q /dev/large_sectors <<<'256,1024'
create split ftl=nameless capacity=8m delay=0
sfdisk -q /dev/split <<<'2048,8192'
eventually test -b /dev/split1
truncate -s 4M 'a file'

random_file data 1M
for device in /dev/hybrid /dev/small_pages /dev/large_sectors1 /dev/split1 'a file'; do
	same "$(nwfs mkfs --json "$device" | jq -r .placement)" ext2
	nwfs mount "$device" $mnt
	refused "mounted on $mnt" nwfs mkfs --force "$device"
	cp data $mnt
	umount $mnt
	nwfs mount "$device" $mnt
	cmp data $mnt/data
	unmount_nwfs "$device"
done
refused "partition table" nwfs mkfs split
