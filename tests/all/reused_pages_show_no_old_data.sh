#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create secret
create ssd
random_file data 4K
random_file sector 512
truncate -s 4K expected
dd if=sector of=expected seek=3 conv=notrunc status=none

# On one CPU, so that the page that the first device frees is the next that the second takes.
taskset -pc 0 $$
store data secret
blkdiscard -fq -l 4K /dev/secret
store sector ssd bs=512 seek=3
matches expected ssd
