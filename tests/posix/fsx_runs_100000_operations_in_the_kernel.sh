#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# Time limit: 3000
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

new_nwfs ssd capacity=4m "${wearing_nameless[@]}"
random_file cold 2M
cp cold $mnt
sync $mnt/cold
run_fsx 100000 $mnt/file
mount_nwfs_again ssd
cmp cold $mnt/cold
unmount_nwfs ssd
# The cold file has 512 units.
holds "$(counter ssd nameless_migrations) >= 256"
