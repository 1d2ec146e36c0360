#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 256k
create ssd capacity=16m write_buffer=1m cut_keeps=units
armed() { flashbed stats ssd --json | jq -c '.power | [.on, .cut_request, .cut_flush, .cut_ns]'; }

flashbed power-cut ssd --at-request 3 >/dev/null
store data ssd bs=4k count=2
same "$(armed)" '[1,1,0,0]'
refused 'Input/output error' store data ssd bs=4k count=1
flashbed power-on ssd >/dev/null

flashbed power-cut ssd --at-flush 2 >/dev/null
sync /dev/ssd
store data ssd seek=4
refused 'Input/output error' sync /dev/ssd
flashbed power-on ssd >/dev/null
# Some units are kept, and not only the first.
kept=$(for unit in {0..63}; do cmp -s -n 4k data /dev/ssd $((unit * 4096)) $((MiB + unit * 4096)) && echo -n 1 || echo -n 0; done)
[[ $kept == *01* ]] || fail "the survivors are a prefix: $kept"

flashbed power-cut ssd --after-seconds 3600 >/dev/null
same "$(flashbed power-on ssd --json 2>&1 | grep -c 'after-seconds 3600) never struck')" 2
# It needs no request to strike.
flashbed power-cut ssd --after-seconds 0.1 >/dev/null
eventually reaches ssd power_cuts 3
same "$(armed)" '[0,0,0,0]'
refused "cannot be used with" flashbed power-cut ssd --after 1 --at-flush 1
