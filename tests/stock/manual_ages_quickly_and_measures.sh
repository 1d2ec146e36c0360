#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

awk '/^```$/ { exit } recipe; /^```sh$/ { recipe = 1 }' "${0%/*}/../../Documentation/reference/running-times.md" >recipe
bash -e <(head -n -1 recipe) >/dev/null
holds "$(counter ssd flash_erases) > 256"
# No read waits for the ageing: each takes the new read_us, the register, the channel and RAM.
same "$(eval "$(tail -n 1 recipe) --json" | jq -c '[.host.reads, .latency_us.read.max * 1000]')" '[256,64000]'
