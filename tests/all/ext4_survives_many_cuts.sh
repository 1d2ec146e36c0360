#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cuts=12
! is_long || cuts=50
# The debug kernel is there for the module's sake, and is several times slower.
[[ ! -e /sys/kernel/debug/kmemleak ]] || cuts=6

drives=(ftl=page 'ftl=hybrid write_buffer=256k' 'ftl=nameless write_buffer=256k' 'ftl=page write_buffer=1m page_size=16k'
	'ftl=nameless write_buffer=128k capacitor=1' ftl=hybrid)
for index in "${!drives[@]}"; do
	read -ra settings <<<"${drives[index]}"
	create "ssd$index" capacity=6m planes=2 pages_per_block=8 program_us=50 erase_us=200 "${settings[@]}"
	flashbed run --device "ssd$index" --virtual --rw write --bs 1m >/dev/null
	mkfs.ext4 -q -b 1024 -J size=1 -E nodiscard "/dev/ssd$index"
done

RANDOM=1
for ((cut = 0; cut < cuts; cut++)); do
	name=ssd$((cut % ${#drives[@]}))
	mount -o discard "/dev/$name" $mnt
	put "power-cut $((400 + RANDOM % 1500))" "/sys/block/$name/flashbed/control"
	fsyncer write $mnt "$name.log"
	same "$(counter "$name" power_on)" 0
	umount $mnt
	flashbed power-on "$name" >/dev/null

	mount "/dev/$name" $mnt
	files=$(fsyncer check $mnt "$name.log")
	umount $mnt
	e2fsck -fn "/dev/$name" >fsck 2>&1 || fail "cut $cut on $name: $(<fsck)"
	consistent "$name"
done
holds "$files > 0 && $(counter ssd0 gc_victims) > 0 && $(counter ssd0 power_cuts) == (cuts + 5) / 6"
