#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

work=(--prefill --random-distribution zoned:95/10:5/90 --warmup 24m --io-size 16m --json)
drive=(capacity=4m planes=2 pages_per_block=8 spare_percent=25 write_streams=2 delay=0)
create mixed "${drive[@]}"
create apart "${drive[@]}"
same "$(cat /sys/block/apart/queue/{max_write_streams,write_stream_granularity} | xargs)" "2 65536"
flashbed run --device mixed "${work[@]}" >mixed.json
flashbed run --device apart --placement 10:90 "${work[@]}" >apart.json
flashbed run "${drive[@]/#/--set=}" --placement 10:90 "${work[@]}" >simulated.json
diff <(jq .streams apart.json) <(jq .streams simulated.json)
same "$(jq -s '.[1].write_amplification < 0.8 * .[0].write_amplification' mixed.json apart.json)" true

# On the block device, the kernel takes a write hint for the number of a stream.
put 1 /sys/block/apart/flashbed/reset
verified_fio /dev/apart --size=64k --write_hint=short
same "$(counter apart streams | cut -d' ' -f2 | xargs)" "0 0 65536"
consistent apart
