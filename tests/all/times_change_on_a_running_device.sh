#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# takes COMMAND...: in microseconds.
takes() {
	local start=${EPOCHREALTIME/./}
	"$@" >/dev/null
	echo $((${EPOCHREALTIME/./} - start))
}

# The ageing takes the flash over half an hour, and a request that waited for it would time out.
create ssd profile=ssd2 capacity=4m planes=1 pages_per_block=16 program_us=1000000 delay=0
put 20000 /sys/block/ssd/queue/io_timeout
flashbed record ssd recording &
recorder=$!
eventually test -s recording
flashbed run --device ssd --prefill --bs 16k --io-size 4m >/dev/null 2>&1
holds "$(counter ssd elapsed_ns) > 2000 * 1000000000 && $(counter ssd lead_ns) == 0"

flashbed set ssd delay=1 read_us=250000 program_us=300 firmware_read_us=7
holds "$(counter ssd lead_ns) > 0"
put 1 /sys/block/ssd/flashbed/reset
holds "$(takes dd if=/dev/ssd bs=4k count=4 iflag=direct status=none) >= 1000000"
# The cells, the register, the channel, RAM and the firmware.
same "$(counter ssd host_read_ns)" $(($(counter ssd host_reads) * (250000 + 1 + 12 + 1 + 7) * 1000))
holds "$(takes flashbed cmd ssd virtual_read --count 1) >= 250000"

put auto $configfs/ssd/read_us
put 'set erase_us 99.5' /sys/block/ssd/flashbed/control
same "$(flashbed set ssd --json | jq -c '.settings | [.read_us, .erase_us, .delay] == [65, 99.5, 1]')" true
refused 'read_us="soon" is not valid' flashbed set ssd erase_us=1 read_us=soon
refused 'planes cannot change while a device runs' flashbed set ssd erase_us=1 planes=2
refused 'Invalid argument' put -1 $configfs/ssd/erase_us
grep -q 'erase_us="-1" is not valid' $configfs/ssd/error
same "$(<$configfs/ssd/erase_us)" 99.500

# Once more, now with a power cut in the backlog.
flashbed set ssd delay=0 program_us=1000000
store /dev/zero ssd count=1
flashbed power-cut ssd
flashbed power-on ssd
flashbed set ssd delay=1 program_us=100
store /dev/zero ssd bs=4k count=8
consistent ssd
kill $recorder
wait $recorder
same "$(flashbed replay recording --json | jq .trace.exact)" true
flashbed remove ssd

# No request in flight is caught between the two clocks.
create ssd capacity=4m planes=2 program_us=3000 delay=0
put 20000 /sys/block/ssd/queue/io_timeout
verified_fio /dev/ssd --bs=16k --loops=6 &
until has_ended $!; do
	put 1 $configfs/ssd/delay
	put 0 $configfs/ssd/delay
	sleep 0.1
done
wait $!
flashbed remove ssd

# Idle work goes on by the drive's new clock.
create ssd capacity=4m planes=1 pages_per_block=16 cell=mlc slc_cache=256k slc_program_us=1000000 delay=0
store /dev/zero ssd bs=128k count=1
flashbed set ssd delay=1
eventually reaches ssd slc_units_folded 32
