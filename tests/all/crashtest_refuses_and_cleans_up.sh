#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=32m ram_limit=12m delay=0
write='dd if=/dev/urandom of=/dev/ssd bs=4k count=2 oflag=direct status=none'
references=$(</sys/module/flashbed/refcnt)
is_clean() {
	same "$(echo $configfs/*/)" "$configfs/ssd/"
	if pgrep -ax sleep; then fail "a process is left"; fi
	# A mount in any namespace would keep the module in use.
	same "$(</sys/module/flashbed/refcnt)" "$references"
}

refused "the workload exited with status 3" flashbed crashtest ssd --run "$write; exit 3" --check true
refused "wrote nothing" flashbed crashtest ssd --run 'flashbed mark ssd only' --check true
refused "the check cannot be run" flashbed crashtest ssd --run "$write" --check ./missing
refused "has no sound ext4 before the workload" flashbed crashtest ssd --run "$write" --check ext4
refused "another crash test is logging" flashbed crashtest ssd --run "flashbed crashtest ssd --run true --check true" --check true
refused "was cut while it was logged" flashbed crashtest ssd --run "$write; flashbed power-cut ssd" --check true
refused "the power of ssd is off" flashbed crashtest ssd --run "$write" --check true
flashbed power-on ssd >/dev/null
refused "no crash test is logging ssd" flashbed mark ssd text
# The device holds only 1 MiB of this, and goes on working.
refused "ram_limit of 12.00 MiB" flashbed crashtest ssd --check true \
	--run 'while dd if=/dev/urandom of=/dev/ssd bs=1M count=1 oflag=direct status=none; do :; done'
is_clean

status=0
# shellcheck disable=SC2016  # The check expands it.
flashbed crashtest ssd --run "$write" --check 'setsid sleep 600 <"$FLASHBED_STATE" & sleep 600' --timeout 2 --states 1 --json >report || status=$?
same "$status $(jq -c '[.states, .failed, .failure.check[:4]]' report)" '1 [1,1,"hung"]'
is_clean

mkfs.ext4 -qF /dev/ssd 8m
interrupted() {
	flashbed crashtest ssd "${@:2}" 2>log &
	eventually test -e waiting
	kill -"$1" $! && kill -"$1" $!
	if wait $!; then fail "an interrupted test has passed"; fi
	grep -q interrupted log
	rm waiting
	is_clean
}
interrupted TERM --run "mount /dev/ssd $mnt && touch waiting && sleep 600" --check true
interrupted HUP --run "mount /dev/ssd $mnt && umount $mnt" --check "mount \$FLASHBED_STATE $mnt && cd $mnt && touch $PWD/waiting && sleep 600"
