#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# Every tracer watches one workload, and each capture must hold what the device counted.
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# replayed TRACE [OPTION...]
replayed() {
	flashbed replay "$@" --json 2>notes >report || fail "$(<notes)"
	jq -c '.trace | [.format, .reads, .writes, .discards, .bytes_read, .bytes_written, .lost_events]' report
}

# counted FORMAT
counted() {
	flashbed stats ssd --json | jq -c --arg format "$1" '.host | [$format, .reads, .writes, .discards, .bytes_read, .bytes_written, 0]'
}

# It overruns a buffer on a kernel symbol of over 255 bytes, and the module has some.
rmmod flashbed
stdbuf -oL biosnoop-libbpf >biosnoop.txt &
tracers=($!)
eventually grep -q LAT biosnoop.txt
insmod "$FLASHBED_KO" devices=0

create ssd capacity=16m delay=0
flashbed stats ssd --reset >/dev/null
device=$(tr : ' ' </sys/block/ssd/dev | awk '{ print $1 * 2^20 + $2 }')
events=/sys/kernel/tracing/instances/test
mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing
mkdir $events
trap 'rmdir $events' EXIT
put "dev == $device" $events/events/block/filter
for event in bio_queue rq_issue rq_complete; do
	put 1 $events/events/block/block_$event/enable
done
blktrace -d /dev/ssd -o ssd >/dev/null &
tracers+=($!)
eventually test -e ssd.blktrace.1

ln -s "$(command -v fio)" 'my fio'
perf record -q -a -g -e block:block_rq_issue --filter "dev == $device" -o perf.data -- \
	./'my fio' --filename=/dev/ssd --direct=1 --bsrange=512-64k --size=8m --number_ios=40 --minimal \
	--write_lat_log=fio --per_job_logs=0 --log_offset=1 --write_iolog=iolog \
	--name=first --cpus_allowed=0 --rw=randrw --sync_file_range=write:8 \
	--name=second --cpus_allowed=1 --rw=randwrite --stonewall \
	--name=trims --rw=randtrim --bsrange=4k-4k --stonewall >/dev/null
kill -INT "${tracers[@]}"
wait "${tracers[@]}"
cp $events/trace ftrace.txt
perf script -i perf.data >perf.txt
holds "$(counter ssd host_reads) > 0 && $(counter ssd host_discards) == 40"

blkparse -i ssd -d joined >blkparse.txt
tar -czf ssd.tar.gz ssd.blktrace.*
for kind in Q D C; do
	same "$(replayed ssd.blktrace.1 --events $kind)" "$(counted blktrace)"
	same "$(replayed blkparse.txt --events $kind)" "$(counted blkparse)"
	same "$(replayed ftrace.txt --events $kind)" "$(counted ftrace)"
done
same "$(replayed joined)" "$(counted blktrace)"
same "$(replayed ssd.tar.gz)" "$(counted blktrace)"
blkparse -i ssd -q -f '%p %C %a %d %S %n\n' >custom.txt
same "$(replayed custom.txt --columns action=3,op=4,offset=5:sectors,size=6:sectors)" "$(counted columns)"
same "$(replayed perf.txt)" "$(counted ftrace)"
# It also saw the search for partitions.
same "$(grep -v ' flashbe' biosnoop.txt | replayed -)" "$(counted biosnoop)"
same "$(replayed fio_clat.log)" "$(counted fio-log)"
same "$(replayed iolog)" "$(counted fio3)"

replayed - <ssd.blktrace.1 >/dev/null
grep -q 'all its events are from CPU 1' notes
fio --name=bare --filename=/dev/ssd --direct=1 --number_ios=20 --write_lat_log=bare --minimal >/dev/null
refused log_offset=1 flashbed replay bare_clat.1.log
