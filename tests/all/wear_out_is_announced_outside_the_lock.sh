#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# With a listener, the sender of any uevent may wait in reclaim while it holds the lock that all uevents need.
# So lockdep complains if one is sent under the drive's lock.
udevadm monitor --kernel --property >events &
eventually grep -q '^KERNEL - ' events
announced() {
	same "$(blockdev --getro /dev/ssd)" "$1"
	eventually grep -qx "DISK_RO=$1" events
}

create ssd capacity=2m planes=2 pages_per_block=8 endurance=4 delay=0
random_file data 2m
while store data ssd 2>/dev/null; do :; done
announced 1
flashbed fault ssd --set spare_blocks=1000
announced 0
same "$(grep -c DISK_RO events)" 2
kill $!
