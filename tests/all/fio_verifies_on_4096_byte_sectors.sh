#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 1M
for ftl in "${block_ftls[@]}"; do
	create ssd ftl="$ftl" capacity=8m logical_block_size=4096 delay=0
	same "$(blockdev --getss /dev/ssd)" 4096
	verified_fio /dev/ssd --bsrange=4k-64k
	refused 'Invalid argument' store data ssd bs=512 count=1
	flashbed remove ssd
done

create ssd capacity=16m logical_block_size=4096 delay=0
flashbed run --device ssd --size 1m --verify >/dev/null 2>&1
refused 'must be a multiple of 4KiB' flashbed run --device ssd --bs 512
printf 'op,offset_bytes,size_bytes\nW,512,512\n' >trace.csv
refused logical_block_size flashbed replay trace.csv --device ssd

# A partition table counts in sectors, and so do sub-typed commands on a partition.
printf 'label: gpt\n512,1024\n' | sfdisk -q /dev/ssd
flashbed cmd ssd1 virtual_write <data >/dev/null
matches data ssd skip=2

# An image keeps the size, unless another is given.
flashbed save ssd image >/dev/null
flashbed create copy --image image >/dev/null
matches data copy1
flashbed create other --image image --set logical_block_size=512 >/dev/null
same "$(blockdev --getss /dev/other)" 512
matches data other skip=2

# A zone takes whole units, however small its sectors.
create zoned ftl=zoned capacity=16m zone_nr_conv=1 logical_block_size=512 max_sectors=12 delay=0
store data zoned bs=512 count=1
refused 'error writing' store data zoned bs=512 count=1 seek=4096
store data zoned seek=1
matches data zoned skip=1
