#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd "${small_nameless[@]}" cleaning=migrate gc=fifo
create other
random_file data 4K
name=$(flashbed cmd ssd nameless-write --metadata inode7 <data | awk '$1 == "name" { print $2 }')
refused "no handler" flashbed cmd ssd copy

flashbedd ssd /dev/other >log &
eventually grep -q '"other"' log
refused "another flashbedd" flashbedd ssd
refused "not a flashbed device" flashbedd /dev/null

flashbed cmd ssd virtual-write --address 1 <data
flashbed cmd ssd copy --argument 1 --address 2
matches data ssd bs=4k skip=2
head -c 4K /dev/zero | cat - data >swap
flashbed cmd ssd compare-and-write --address 3 <swap
refused "does not hold the expected data" flashbed cmd ssd compare-and-write --address 3 --input swap
flashbed cmd ssd virtual-read --address 3 | cmp - data

while (($(counter ssd nameless_pending) == 0)); do
	store /dev/zero ssd bs=256k count=1
done
eventually grep -q migration log
rmdir $configfs/other
eventually grep -q removed log
kill -TERM $!
wait $!
same "$(jq -sc 'map(.kind) | unique' log)" '["event","forwarded","migration","ready","removed","stopped"]'
same "$(jq -sc 'map(select(.kind == "forwarded") | .errno)' log)" "[0,0,52]"
same "$(jq -r 'select(.kind == "migration") | .unit.metadata' log)" 696e6f646537

# The migration is still there for its owner.
read -r old new < <(flashbed migrations ssd | tail -n 1)
same "$old" "$name"
flashbed cmd ssd physical-read --name "$old" --metadata inode7 | cmp - data
refused "metadata differs" flashbed cmd ssd physical-read --name "$old" --metadata inode8
flashbed cmd ssd acknowledge --name "$new"
refused "no such migration" flashbed cmd ssd acknowledge --name "$new"
flashbed cmd ssd free --name "$new"
refused "not that of live data" flashbed cmd ssd free --name "$new"
