#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=1t delay=0
for letter in a b c; do printf "$letter%.0s" {1..4096} >$letter; done
cat >workload <<'END'
put() { dd if="$1" of=/dev/ssd bs=4k seek="$2" oflag=direct status=none; }
put a 0; put a 0; put b 1; sync /dev/ssd
flashbed mark ssd '$(two) words'
put c 0; put c 2
END
cat >check <<'END'
echo "$(dd if="$FLASHBED_STATE" bs=4k count=3 status=none | tr '\0' . | fold -w 4096 | cut -c 1 | tr -d '\n') $FLASHBED_MARK" >>seen
dd if=c of="$FLASHBED_STATE" bs=4k seek=1 status=none
END
flashbed fork ssd empty >/dev/null
states() {
	rm -f seen
	flashbed rollback ssd empty
	flashbed crashtest ssd --run '. ./workload' --check '. ./check' --json "$@" >report
}

# Though the drive has no write buffer, and whatever the checks write.
states
same "$(jq -c '[.states, .failed, .complete]' report)" '[8,0,true]'
# shellcheck disable=SC2016  # It is text.
same "$(LC_ALL=C sort seen | paste -sd ,)" '... ,.b. ,a.. ,ab. ,ab. $(two) words,abc $(two) words,cb. $(two) words,cbc $(two) words'
same "$(dd if=/dev/ssd bs=4k count=3 status=none | cksum)" "$(cat c b c | cksum)"

torn=(--atomic-size 512 --states 12 --jobs 1)
# shellcheck disable=SC2016  # The check expands it.
echo 'head -c 12k "$FLASHBED_STATE" | cksum >>seen' >check
states "${torn[@]}" --seed 5 && mv seen first
states "${torn[@]}" --seed 5 && cmp seen first
states "${torn[@]}" --seed 6
refused differ cmp seen first
