#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# says WORDS COMMAND...
says() {
	local output
	output=$("${@:2}" 2>&1)
	[[ $output == *"$1"* ]] || fail "expected \"$1\" in \"$output\""
}
# shown TEXT JSON
shown() {
	says "$1" flashbed list
	says "$1" flashbed info ssd
	says "$1" flashbed stats ssd
	same "$({ flashbed list --json | jq '.[0]' && flashbed info ssd --json && flashbed stats ssd --json; } |
		jq -c '.power | [.on, .cut_after]' | uniq)" "$2"
}

create ssd capacity=16m
says "a cut is armed for flash operation 5000 from now" flashbed power-cut ssd --after 5000
shown "on, cut armed (--after 5000)" '[1,5000]'
says "warning: ssd: the armed cut never struck" flashbed power-on ssd

echo 2048,16384 | sfdisk -q /dev/ssd
mkfs.ext4 -q /dev/ssd1
mount -r /dev/ssd1 $mnt
says "ssd: the power is cut" flashbed power-cut ssd
same "$(flashbed power-cut ssd --json | jq -c '[.was_off, .after]')" '[true,0]'
shown " off" '[0,0]'
says "power off" flashbed stats ssd --watch --count 1 --interval 0.1
says "warning: ssd: /dev/ssd1 is still mounted on $mnt" flashbed power-on ssd
umount $mnt
flashbed power-cut ssd
same "$(flashbed power-on ssd --json | jq -c .warnings)" '[]'

random_file data 4k
flashbed cmd /dev/ssd1 virtual_write --address 1 <data
flashbed cmd ssd virtual_read --address 257 | cmp - data
refused "a partition takes only" flashbed cmd ssd1 copy

refused "start flashbedd" flashbed cmd ssd copy
same "$(flashbed info ssd | grep -E 'free_units|claimed' | xargs)" "claimed_subtypes none"
fill /dev/ssd &
eventually flashbed cmd ssd 0x8100
same "$(flashbed info ssd | grep claimed | xargs)" "claimed_subtypes 0x8100"
same "$(flashbed info ssd --json | jq -c '[.free_units, .claimed_subtypes]')" '[null,[{"first":33024,"last":33024}]]'
kill $!
wait
