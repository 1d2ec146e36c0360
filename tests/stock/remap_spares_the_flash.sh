#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=256m delay=0
random_file piece 1M
for _ in {1..64}; do cat piece; done >data
store data ssd
flashbed stats ssd --reset >/dev/null
flashbed cmd ssd share --address 16384 --argument 0 --count 16384
same "$(counter ssd flash_bytes_programmed)" $((66 * 4096))
matches data ssd skip=64

# The manual's example, with the counts that its table has.
create journal capacity=64m write_buffer=1m delay=0
journal /dev/journal
row=$(grep '^by remap' /flashbed/Documentation/reference/transactions.md)
same "$(counter journal flash_programs)" "${row##* }"
consistent journal
