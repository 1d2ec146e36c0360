#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The rows of the log, those with a wait for garbage collection, and the least and the mean latency.
summary() {
	awk -F, 'NR > 1 { rows++; known += $6 != ""; sum += $5; if (rows == 1 || $5 < least) least = $5 }
		END { printf "%d %d %d %d\n", rows, known, least, sum / rows }' log
}

# A request's time ends when it completes, and not when the next is due.
create ssd capacity=16m program_us=2000
flashbed run --device ssd --rw randwrite --iodepth 8 --io-size 40k --rate-iops 5 --latency-log log >/dev/null
read -r rows known least mean < <(summary)
holds "$rows == 10 && $known == 0 && $least >= 2014 && $mean < 100000"

# A request that is sent in pieces has one row.
printf '%s\n' "fio version 2 iolog" "f write 0 2097152" "f sync 0 0" "f trim 4096 8192" >trace
flashbed replay trace --device ssd --iodepth 4 --latency-log log >/dev/null
same "$(tail -n +2 log | cut -d, -f2-4 | xargs)" "write,0,2097152 flush,0,0 discard,4096,8192"
refused "block device" flashbed run --capacity 16m --latency-log /dev/ssd
flashbed remove ssd

create ssd ftl=nameless capacity=16m
flashbed run --device ssd --rw randwrite --iodepth 8 --io-size 1m --latency-log log --json >report
same "$(summary)" "256 0 214 $(jq '.latency_us.write.mean | floor' report)"
