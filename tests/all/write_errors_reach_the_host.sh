#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

faults() { flashbed fault ssd --json | jq -c '[.spots[] | [.kind, .start, .length]]'; }

create ssd capacity=2m delay=0
flashbed record ssd recording &
recorder=$!
eventually test -s recording
random_file data 1m
store data ssd

flashbed fault ssd --unwritable 8k+12k
flashbed fault ssd --heal 12k+4k
same "$(faults)" '[["unwritable",8192,4096],["unwritable",16384,4096]]'
refused 'Input/output error' store /dev/zero ssd bs=12k count=1
logged 'ssd: write error in an unwritable or bad range'
refused 'Input/output error' blkdiscard -f --length 64k /dev/ssd
refused 'Input/output error' flashbed cmd ssd virtual_free --address 4 --count 1
matches data ssd
same "$(counter ssd faults_writes)" 3
refused 'past the capacity' flashbed fault ssd --unwritable 2m
flashbed fault ssd --clear

# As in null_blk.
put +16-31 $configfs/ssd/badblocks
put -0x10-0x17 $configfs/ssd/badblocks
same "$(<$configfs/ssd/badblocks) $(faults)" '24 8 [["badblocks",12288,4096]]'
refused 'Input/output error' dd if=/dev/ssd of=/dev/null bs=4k skip=3 count=1 iflag=direct
for bad in 1-2 +2-1 +1 +0-4096 +0-36028797018963967; do
	refused 'Invalid argument' put $bad $configfs/ssd/badblocks
done
put 1 $configfs/ssd/badblocks_once
refused 'Input/output error' store data ssd bs=16k count=1
store data ssd
same "$(faults)" '[]'

kill $recorder
wait $recorder
same "$(flashbed replay recording --json | jq .trace.exact)" true
