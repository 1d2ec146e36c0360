#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

rounds=2
! is_long || rounds=20

# start_load NAME: passthrough commands, until its node is gone.
start_load() {
	local before
	before=$(counter "$1" host_writes)
	nvme_commands "$generic" load &
	load=$!
	eventually reaches "$1" host_writes $((before + 10))
}

# A reset loses no request and no data.
create_nvme stays capacity=16m nvme_controller=1 poll_queues=1
start_load stays
verified_fio /dev/stays --offset=1m --size=1m --loops=$((2 * rounds)) &
until has_ended $!; do
	put 1 "$disk/device/reset_controller"
	put 1 "$disk/device/rescan_controller"
	sleep 0.1
done
wait $!
stays=$load

# Namespaces come and go beside it, with requests that the model would take minutes for.
random_file long 512k
for ((round = 0; round < rounds; round++)); do
	create_nvme goes capacity=16m nvme_controller=1 poll_queues=1 planes=1 program_us=1000000
	refused 'dd: ' store long goes &
	writer=$!
	eventually reaches goes flash_programs 128
	nvme_commands "$generic" load &
	eventually reaches goes flash_programs 129
	refused 'open or mounted' flashbed remove goes
	rmdir $configfs/goes
	ends_well $writer
	ends_well $!
	[[ ! -L /dev/goes && ! -e $block && ! -e $generic ]] || fail "a node is left"
done
same "$(counter stays host_errors)" 0
consistent stays

# The last takes the controller with it, which keeps the module while it is open.
exec 3<"$controller"
rmdir $configfs/stays
ends_well $stays
test ! -e "$controller"
refused 'in use' rmmod flashbed
exec 3<&-

for ((round = 0; round < rounds; round++)); do
	eventually rmmod flashbed
	insmod "$FLASHBED_KO" interface=nvme nvme_controller=$((round % 2)) devices=2 capacity=16m
	find_disk flashbed1
	generic=/dev/ng${disk##*/nvme}
	start_load flashbed1
	while put 1 "$disk/device/reset_controller" || [[ -e $disk ]]; do sleep 0.05; done 2>/dev/null &
	eventually rmmod flashbed
	ends_well "$load"
	ends_well $!
	same "$(echo /dev/flashbed* /sys/class/nvme/*)" '/dev/flashbed* /sys/class/nvme/*'
	insmod "$FLASHBED_KO" devices=0
done
