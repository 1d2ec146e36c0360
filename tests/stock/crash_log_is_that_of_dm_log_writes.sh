#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# The same requests go through dm-log-writes to a device that a crash test logs.
for name in ssd log; do create $name capacity=16m delay=0; done
random_file data 12k
modprobe dm-log-writes
dmsetup create --noudevsync logged --table "0 32768 log-writes /dev/ssd /dev/log"
dmsetup mknodes
cat >workload <<'END'
set -e
dd if=data of=/dev/mapper/logged bs=12k seek=3 oflag=direct status=none
blkdiscard -q -o 1m -l 64k /dev/mapper/logged
sync /dev/mapper/logged
dmsetup message logged 0 mark synced && flashbed mark ssd synced
END
sync /dev/mapper/logged
dmsetup message logged 0 mark start
flashbed crashtest ssd --run '. ./workload' --check true --log-writes ours >/dev/null
dmsetup remove --noudevsync logged
cmp -n "$(stat -c %s ours)" ours /dev/log
