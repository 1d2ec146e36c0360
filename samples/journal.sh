#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# Usage: journal.sh format DEVICE | journal.sh run NAME | journal.sh check
#
# Two accounts that always hold 100 between them, behind a journal that lacks one flush.
set -euo pipefail

# The blocks of the device.
commit=0 copy_a=1 copy_b=2 a=8 b=9

put() { printf '%-4095s\n' "$2" | dd of="$device" bs=4k seek="$1" oflag=direct iflag=fullblock status=none; }
get() { dd if="$device" bs=4k skip="$1" count=1 iflag=direct status=none | tr -d ' \n\0'; }
flush() { sync "$device"; }

# Copies a committed transaction to its place, and then forgets it.
checkpoint() {
	put $a "$(get $copy_a)"
	put $b "$(get $copy_b)"
	flush
	put $commit empty
	flush
}

# Gives the first account $1, and the second the rest.
transfer() {
	put $copy_a "$1"
	put $copy_b $((100 - $1))
	# The missing flush belongs here.
	put $commit committed
	flush
}

case ${1:-} in
format)
	device=$2
	put $a 0 && put $b 100 && flush
	;;
run)
	device=/dev/$2
	for amount in 10 20 30; do
		transfer $amount
		flashbed mark "$2" $amount
		checkpoint
	done
	;;
check)
	device=$FLASHBED_STATE
	[[ $(get $commit) != committed ]] || checkpoint
	first=$(get $a) second=$(get $b)
	echo "the accounts hold ${first:=0} and ${second:=0}"
	((first + second == 100 && first >= ${FLASHBED_MARK:-0}))
	;;
*) echo "usage: journal.sh format DEVICE | journal.sh run NAME | journal.sh check" >&2 && exit 2 ;;
esac
