# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# shellcheck disable=SC2034  # The tests use these variables.
#
# What the selftests share. A test starts in an empty folder, with the module loaded and no device.
set -Eeuo pipefail
trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: failed: $BASH_COMMAND" >&2' ERR

configfs=/sys/kernel/config/flashbed
mnt=/tmp/mnt
MiB=$((1 << 20))
block_ftls=(page hybrid nameless)
# These share most of their code with the first two, and have fewer tests in the VM.
other_ftls=(bast faster adapt waftl dftl treeftl aps jtl)
# 256 units in blocks of 4, which wear fast.
small_nameless=(ftl=nameless capacity=1m planes=2 pages_per_block=4 spare_percent=15 endurance=8 wear_out=0 delay=0)

fail() {
	echo "${BASH_SOURCE[-1]##*/}:${BASH_LINENO[-2]}: $*" >&2
	exit 1
}

# same FOUND EXPECTED
same() {
	[[ $1 == "$2" ]] || fail "expected \"$2\", found \"$1\""
}

# holds EXPRESSION...: in shell arithmetic.
holds() {
	(($*)) || fail "does not hold: $*"
}

# refused WORDS COMMAND...: the command fails, and says so.
refused() {
	local output
	if output=$("${@:2}" 2>&1); then fail "was not refused: ${*:2}"; fi
	[[ $output == *"$1"* ]] || fail "expected \"$1\" in \"$output\""
}

logged() {
	[[ $(dmesg) == *"$1"* ]] || fail "the kernel did not log \"$1\""
}

# eventually COMMAND...: tries for a minute.
eventually() {
	local end=$((SECONDS + 60))
	until "$@"; do
		((SECONDS < end)) || fail "never succeeded: $*"
		sleep 0.2
	done
}

# has_ended PID
has_ended() {
	[[ ! -e /proc/$1 || $(cut -d ' ' -f 3 "/proc/$1/stat" 2>&1) == Z ]]
}

# waits_for_a_command PID
waits_for_a_command() {
	grep -q wait_killable "/proc/$1/wchan"
}

# ends_well PID: within a minute, for what would otherwise wait much longer.
ends_well() {
	eventually has_ended "$1"
	wait "$1"
}

# Lets /proc/PID/fail-nth hit any allocation, without a stack trace in the log.
allow_faults() {
	local kind faults=/sys/kernel/debug
	for kind in failslab fail_page_alloc fail_usercopy; do
		put 0 $faults/$kind/verbose
	done
	put N $faults/failslab/ignore-gfp-wait
	put N $faults/fail_page_alloc/ignore-gfp-wait
	put 0 $faults/fail_page_alloc/min-order
}

# The slab and block layers print a stack trace for some failures of their own, and nothing worse.
only_traces_logged() {
	dmesg --read-clear >log
	if grep -EA 40 'WARNING:|BUG:|Oops|KASAN|panicked' log; then fail "the kernel complained"; fi
}

# put TEXT FILE
put() {
	echo "$1" >"$2"
}

# create NAME [KEY=VALUE...]
create() {
	local settings=("${@:2}")
	flashbed create "$1" "${settings[@]/#/--set=}" >/dev/null
}

# find_disk NAME: sets `disk` to its folder in sysfs. An NVMe namespace has the name that its link leads to.
find_disk() {
	local node
	disk=/sys/block/$1
	[[ -L /dev/$1 ]] || return 0
	for node in /dev/nvme[0-9]*n*; do
		[[ ! $node -ef /dev/$1 ]] || disk=/sys/block/${node#/dev/}
	done
}

# create_nvme NAME [KEY=VALUE...]: sets `disk`, and its nodes in `block`, `generic` and `controller`.
create_nvme() {
	local settings=("${@:2}" interface=nvme)
	flashbed create "$1" "${settings[@]/#/--set=}" --json >/dev/null || return
	find_disk "$1"
	block=/dev/${disk##*/} generic=/dev/ng${disk##*/nvme}
	controller=${block%n*}
}

# counter NAME COUNTER
counter() {
	local disk
	find_disk "$1"
	echo "$(<"$disk/flashbed/$2")"
}

# reaches NAME COUNTER VALUE
reaches() {
	(($(counter "$1" "$2") >= $3))
}

# The FTL's own check of its invariants.
consistent() {
	same "$(<"/sys/kernel/debug/flashbed/$1/check")" ok
}

# meminfo FIELD: in bytes.
meminfo() {
	echo $(($(awk -v field="$1:" '$1 == field { print $2 }' /proc/meminfo) * 1024))
}

# store FILE NAME [DD_OPERAND...]: copies the file to the device, past the page cache.
store() {
	local size
	size=$(stat -c %s "$1")
	# dd would write a short last block through the page cache, and then flush the device.
	((size % MiB)) || size=$MiB
	dd if="$1" of="/dev/$2" bs="$size" oflag=direct status=none "${@:3}"
}

# matches FILE NAME [DD_OPERAND...]: the device starts with the file.
matches() {
	dd if="/dev/$2" bs=1M iflag=direct,count_bytes count="$(stat -c %s "$1")" status=none "${@:3}" |
		cmp - "$1"
}

# random_file FILE SIZE
random_file() {
	head -c "$2" /dev/urandom >"$1"
}

# verified_fio FILE FIO_OPTION...: random writes, which fio reads back and checks.
verified_fio() {
	fio --filename="$1" --direct=1 --ioengine=io_uring --iodepth=32 --rw=randwrite \
		--verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal "${@:2}" "${jobs[@]}" >/dev/null
}

# passes N: makes verified_fio go through its range N times, each in another order.
passes() {
	local seed
	jobs=()
	for ((seed = 1; seed <= $1; seed++)); do
		jobs+=(--name="pass$seed" --randseed="$seed" --stonewall)
	done
}
passes 1

# Whether this is `make test-long`, in which the slowest tests try more cases.
is_long() {
	[[ -n ${FLASHBED_LONG:-} ]]
}

# It wears so fast that wear levelling migrates units within a few times its capacity. Later all blocks are
# worn out alike, and it stops: so cold data must be on the drive early, and not in the page cache.
wearing_nameless=(ftl=nameless planes=4 pages_per_block=16 endurance=4 wear_out=0 delay=0)

# run_fsx OPERATIONS FILE
run_fsx() {
	printf '%s\n' '[weights]' {close_open,invalidate,fsync,fdatasync,posix_fallocate,punch_hole,sendfile,copy_file_range}' = 1' >fsx.toml
	/flashbed/target/suites/bin/fsx -f fsx.toml -N "$1" -S 1 -P . "$2"
}

# The commands that mount nwfs in its two homes. Each takes the path of a device, and a folder.
nwfs_homes=("nwfs mount" "mount -t nwfs")

# mount_nwfs NAME [MOUNT_OPTION...]: by nwfs.ko.
mount_nwfs() {
	mount -t nwfs "${@:2}" "/dev/$1" $mnt
}

# new_nwfs NAME [KEY=VALUE...]: a device with an empty volume, which nwfs.ko has mounted.
new_nwfs() {
	create "$@"
	nwfs mkfs "$1" >/dev/null
	mount_nwfs "$1"
}

# mount_nwfs_again NAME [MOUNT_OPTION...]: checks the volume, and leaves nothing of it in a cache.
mount_nwfs_again() {
	unmount_nwfs "$1"
	mount_nwfs "$@"
}

# has_no_pending_migration NAME
has_no_pending_migration() {
	(($(counter "$1" nameless_pending) == 0))
}

# nwfs_sample NAME ext2|nameless|fsdv: a device with that volume of format 1, half of which is in its journal.
nwfs_sample() {
	local samples=/flashbed/tools/nwfs/tests/samples
	if [[ $2 == ext2 ]]; then
		zcat $samples/format-1-ext2.gz >sample
		create "$1" capacity="$(stat -c %s sample)" planes=2 pages_per_block=8 delay=0
		store sample "$1"
	else
		zcat "$samples/format-1-$2.img.gz" >sample
		flashbed create "$1" --image sample --set delay=0 >/dev/null
	fi
}

# unmount_nwfs DEVICE: the volume is then whole, and leaks no flash.
unmount_nwfs() {
	umount $mnt
	same "$(nwfs fsck --json "$1" | jq -c '[.faults, .needed_recovery]')" '[[],false]'
}

# keeps_files DEVICE [MOUNT_OPTION...]: what is written to its file system outlasts a power cut.
keeps_files() {
	mount "${@:2}" "/dev/$1" $mnt
	random_file data 2m
	cp data $mnt/kept
	verified_fio $mnt/aged --size=4m --bs=32k
	sync $mnt/kept $mnt
	flashbed power-cut "$1"
	umount $mnt
	flashbed power-on "$1" >/dev/null
	# A file system may complain at length when its device fails.
	dmesg --read-clear >log
	if grep -EA 40 'BUG:|Oops|panicked|bug in the model|the flash refused' log; then fail "the kernel complained"; fi
	mount "${@:2}" "/dev/$1" $mnt
	cmp data $mnt/kept
	verified_fio $mnt/aged --size=4m --bs=32k
	umount $mnt
	consistent "$1"
}

# begin_case CASE DEVICE [PARAMETER=VALUE...]: runs that case of tests/modules/flashbed_test.c.
begin_case() {
	insmod "$FLASHBED_MODULES/tests/modules/flashbed_test.ko" test="$1" device="/dev/$2" "${@:3}"
}

# Unloads that module, which closes its channel.
end_case() {
	rmmod flashbed_test
	[[ $(dmesg | grep 'flashbed_test: ' | tail -n 1) == *" has passed" ]] || fail "$(dmesg | grep 'flashbed_test: ')"
}

# module_case CASE DEVICE [PARAMETER=VALUE...]
module_case() {
	begin_case "$@"
	end_case
}

# zone NAME INDEX: its condition, and its write pointer in sectors.
zone() {
	local disk
	find_disk "$1"
	blkzone report --offset $(($2 * $(<"$disk/queue/chunk_sectors"))) --count 1 "/dev/$1" |
		sed -E 's/.*wptr (0x[0-9a-f]+).*zcond: *[0-9]+\((..)\).*/\2 \1/' | { read -r condition pointer && echo "$condition $((pointer))"; }
}

# in_flight NAME COUNT: so many requests are with the driver.
in_flight() {
	local disk reads writes
	find_disk "$1"
	read -r reads writes <"$disk/inflight"
	((reads + writes == $2))
}

# crash_files NAME MOUNT_COMMAND CHECK [OPTION...]: a crash test of tests/files.sh on that device, with its JSON in `report`.
crash_files() {
	local states=40 rounds=5
	! is_long || states=1000 rounds=60
	flashbed crashtest "$1" --check "$3" --states $states --timeout 600 --json "${@:4}" >report \
		--run "$2 /dev/$1 $mnt && bash ${BASH_SOURCE[0]%/*}/files.sh $mnt $rounds && umount $mnt && flock /dev/$1 true"
}

# passes_crashes NAME MOUNT_COMMAND CHECK [OPTION...]
passes_crashes() {
	crash_files "$@" || fail "$(jq 'del(.failure.kept)' report)"
	same "$(jq -c '[.states, .synced_files > 2]' report)" "[$(is_long && echo 1000 || echo 40),true]"
}
