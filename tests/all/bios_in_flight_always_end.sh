#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Closing waits for them.
create ssd ftl=nameless capacity=16m planes=1 program_us=100000
begin_case in_flight ssd
end_case
flashbed remove ssd

# A long write keeps the plane busy for two minutes. They end with EIO, ENODEV and ETIMEDOUT.
random_file long 512k
for end in "5 flashbed power-cut ssd" "19 rmdir $configfs/ssd" "110 true"; do
	create ssd ftl=nameless capacity=16m planes=1 program_us=1000000
	store long ssd 2>/dev/null &
	eventually reaches ssd flash_programs 128
	[[ $end != 110* ]] || put 500 /sys/block/ssd/queue/io_timeout
	begin_case in_flight ssd error="${end%% *}"
	${end#* }
	end_case
	[[ ! -e $configfs/ssd ]] || rmdir $configfs/ssd
	wait $! || true
done
