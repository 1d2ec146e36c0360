#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The second write is in flight at the cut. It is on the flash, though the host never hears so.
create ssd ftl=zoned capacity=8m planes=1 program_us=1000000
random_file first 4k
random_file rest 64k
store first ssd bs=4k
refused 'Input/output error' store rest ssd bs=64k oflag=seek_bytes seek=4096 &
eventually reaches ssd flash_programs 17
put power-cut /sys/block/ssd/flashbed/control
put power-on /sys/block/ssd/flashbed/control
wait $!
same "$(cached_zone /dev/ssd)" 136
same "$(zone ssd 0)" "cl 136"
