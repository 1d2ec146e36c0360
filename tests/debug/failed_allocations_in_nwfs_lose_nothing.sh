#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

allow_faults
new_nwfs ssd ftl=nameless capacity=8m planes=2 pages_per_block=16 delay=0
holds "$(nwfs_faults files $mnt) > 20"
mount_nwfs_again ssd
rounds=$(nwfs_faults check $mnt)
holds "$rounds > 5"

# Each of these mounts has a crash to recover from, until one succeeds.
sync $mnt
flashbed power-cut ssd >/dev/null
umount $mnt
flashbed power-on ssd >/dev/null
holds "$(nwfs_faults mounts $mnt /dev/ssd) > 10"
mount_nwfs ssd
same "$(nwfs_faults check $mnt)" "$rounds"
unmount_nwfs ssd
consistent ssd
only_traces_logged
