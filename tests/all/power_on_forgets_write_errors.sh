#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=8m
echo 2048,2048 | sfdisk -q /dev/ssd
random_file data 4k
# Nobody hears that these writes have failed.
lose_writes() {
	flashbed power-cut ssd
	dd if=data of=/dev/ssd status=none bs=4k
	dd if=data of=/dev/ssd1 status=none bs=4k
}

lose_writes
flashbed power-on ssd
flashbed save ssd image
sync /dev/ssd1

# Whoever had the device open is still told.
exec 3</dev/ssd
lose_writes
flashbed power-on ssd
flashbed cmd ssd virtual_read >/dev/null
sync /dev/ssd
refused 'Input/output error' python3 -Sc 'import os; os.fsync(3)'
exec 3<&-
