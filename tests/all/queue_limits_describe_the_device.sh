#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

limits() {
	(cd "/sys/block/$1/queue" && cat "${@:2}" | xargs)
}

create ssd
same "$(limits ssd logical_block_size physical_block_size minimum_io_size max_hw_sectors_kb)" "512 4096 4096 1024"
same "$(limits ssd discard_granularity discard_max_bytes write_zeroes_max_bytes)" "4096 268435456 268435456"
same "$(limits ssd rotational fua write_cache nr_requests)" "0 1 write back 256"
[[ $(limits ssd scheduler) == "[none]"* ]]
same "$(find /sys/block/ssd/mq -mindepth 1 -maxdepth 1 | wc -l)" "$(nproc)"

create small page_size=2k queue_depth=8
same "$(limits small physical_block_size discard_granularity nr_requests)" "2048 2048 8"
create large page_size=32k
same "$(limits large physical_block_size minimum_io_size)" "4096 32768"

same "$(limits ssd io_poll atomic_write_unit_max_bytes)" "0 0"
create other blocksize=4096 max_sectors=128 poll_queues=1024 fua=0 discard=0
same "$(limits other logical_block_size max_hw_sectors_kb io_poll fua write_cache)" "4096 64 1 0 write back"
same "$(limits other discard_max_bytes write_zeroes_max_bytes)" "0 0"
same "$(find /sys/block/other/mq -mindepth 1 -maxdepth 1 | wc -l)" $((2 * $(nproc)))
create uncached write_cache=0
same "$(limits uncached fua write_cache)" "0 write through"

create zoned ftl=zoned
same "$(limits zoned logical_block_size zone_write_granularity)" "4096 4096"
create emulated ftl=zoned logical_block_size=512
same "$(limits emulated logical_block_size zone_write_granularity)" "512 4096"
