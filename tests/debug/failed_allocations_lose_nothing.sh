#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

faults=/sys/kernel/debug
for kind in failslab fail_page_alloc; do
	put 0 $faults/$kind/verbose
	put N $faults/$kind/ignore-gfp-wait
done
put 0 $faults/fail_page_alloc/min-order

# put_failing N TEXT FILE: the Nth allocation of the write fails. True if there were that many.
put_failing() {
	local left
	exec 3>"$3" 4<>/proc/self/fail-nth
	echo "$1" >&4
	echo "$2" >&3 2>/dev/null || true
	read -r left </proc/self/fail-nth || left=0
	echo 0 >&4
	exec 3>&- 4>&-
	((left == 0))
}

# Each of the allocations of the model and its files, which come first, and every 7th after them.
folder=$configfs/ssd
mkdir $folder
put hybrid $folder/ftl
put 2 $folder/planes
put 4 $folder/queue_depth
refusals=0
for ((nth = 1; nth < 1000; nth += nth < 80 ? 1 : 7)); do
	put_failing $nth 1 $folder/power || break
	(($(<$folder/power))) || ((++refusals))
	put 0 $folder/power
done
holds "refusals > 60"
rmdir $folder

# Now requests, which need pages and tables, while a tenth of the allocations for them fail.
create ssd delay=0
random_file data 1M
store data ssd
for kind in failslab fail_page_alloc; do
	put Y $faults/$kind/task-filter
	put -1 $faults/$kind/times
	put 10 $faults/$kind/probability
done
trap 'put 0 $faults/failslab/probability; put 0 $faults/fail_page_alloc/probability' EXIT

# The faults begin once fio is under way, since it could not start with them.
fio --name=job --filename=/dev/ssd --direct=1 --ioengine=psync --thread --rw=randrw --bs=10k --offset=1m \
	--rate_iops=50 --time_based --runtime=300 --continue_on_error=all --minimal >/dev/null 2>&1 &
while (($(counter ssd host_writes) < 3)); do
	sleep 0.1
done
for task in /proc/"$!"/task/*; do
	put 1 "$task/make-it-fail"
done
while (($(counter ssd host_errors) < 50)); do
	kill -0 $!
	sleep 0.1
done
kill -9 $!
wait $! || true
matches data ssd
consistent ssd
