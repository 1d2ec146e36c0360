#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The NVMe core is loaded only for the first device that needs it.
modprobe -r nvme_core
create plain capacity=16m
test ! -e /sys/module/nvme_core
same "$(flashbed create ssd --capacity 16m --set interface=nvme --set nvme_controller=7 --set delay=0 2>said)" /dev/ssd
same "$(<said)" "flashbed: ssd is namespace 1 of /dev/nvme0: /dev/nvme0n1 and /dev/ng0n1"
same "$(flashbed list --json | jq -c 'map([.name, .path, .nvme])')" \
	'[["plain","/dev/plain",null],["ssd","/dev/ssd",{"controller":"/dev/nvme0","nsid":1,"block":"/dev/nvme0n1","generic":"/dev/ng0n1","key_value":null}]]'

# The kernel's name stands for the device. A link of the user's does not.
same "$(flashbed stats /dev/nvme0n1 --json | jq -r .device)" ssd
ln -s nvme0n1 /dev/mine
trap 'rm /dev/mine' EXIT
refused 'there is no flashbed device' flashbed remove mine
refused 'would write over the device' flashbed save ssd /dev/nvme0n1

random_file data 1m
flashbed record ssd recording -- flashbed run --device ssd --rw randrw --size 1m --iodepth 8 --verify >/dev/null
same "$(flashbed replay recording --json | jq -c '[.trace.exact, .host.writes]')" "[true,$(counter ssd host_writes)]"

echo ',8MiB' | sfdisk -q /dev/ssd
flashbed cmd nvme0n1p1 virtual-write <data >/dev/null
matches data ssd skip=1
same "$(flashbed fork ssd copy --json | jq -r .nvme.block)" /dev/nvme0n2
cmp -n 1M data /dev/nvme0n2p1
store /dev/zero ssd count=2 bs=1M
flashbed rollback ssd copy
cmp -n 1M data /dev/nvme0n1p1
flashbed remove nvme0n2
test ! -L /dev/copy

flashbed save ssd image
flashbed create loaded --image image --set interface=block --set nvme_controller=0 >/dev/null
matches data loaded skip=1

flashbedd ssd 2>/dev/null &
eventually flashbed cmd ssd copy --address 1024 --argument 256 --count 256
matches data ssd skip=4
kill $!
wait $!

# The states are further namespaces, with the partitions.
mkfs.ext4 -q -F -b 4096 -O ^has_journal /dev/nvme0n1p1
# shellcheck disable=SC2016  # The check expands it.
flashbed crashtest ssd --states 4 --json --run "mount /dev/nvme0n1p1 $mnt && cp data $mnt && sync && flashbed mark ssd synced" \
	--check 'echo "$FLASHBED_STATE" >>seen; mount -r "${FLASHBED_STATE}p1" "$FLASHBED_MOUNT" && { [ -z "$FLASHBED_MARK" ] || cmp data "$FLASHBED_MOUNT/data"; }' >report
same "$(jq -c '[.states, .failed]' report) $(grep -c '^/dev/nvme0n[23]$' seen)" '[4,0] 4'
same "$(echo /dev/nvme0n? /dev/crash*)" '/dev/nvme0n1 /dev/crash*'
if mountpoint -q $mnt; then fail "the workload's mount is left"; fi

create_nvme journal capacity=16m delay=0
cp "${0%/*}/../../samples/journal.sh" .
./journal.sh format /dev/journal
refused '(realpath /dev/crashed1)' flashbed crashtest journal --fail-fast --run './journal.sh run journal' --check './journal.sh check'

create_nvme named capacity=4m "${wearing_nameless[@]}"
nwfs mkfs named >/dev/null
nwfs mount named $mnt
cp data $mnt
refused 'mounted on' nwfs fsck named
unmount_nwfs named
holds "$(counter named nameless_writes) > 0"
