#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=8m link_mb_per_s=300 tasklet_fuel=2000000
create objects ftl=object capacity=8m
random_file log 1280k
store log ssd
flashbed object put objects 7 <log
refused "no flashbedd serves" flashbed tasklet analyser --device ssd -p 256 0+1280k
flashbedd ssd objects >daemon.log &
trap 'kill $!' EXIT
eventually grep -q 'ready.*objects' daemon.log

for tasklet in 'unreachable:has trapped' '(loop (br 0)):out of fuel' '(drop (memory.grow (i32.const 999))):too much memory' \
	'(call 0 (i32.const 0) (local.get 1) (i32.const 1)):outside its data' 'nonsense:is malformed'; do
	echo "(module (import \"flashbed\" \"input\" (func (param i32 i32 i32))) (memory (export \"memory\") 1)
		(func (export \"piece\") (param i64 i32) ${tasklet%:*}))" >bad.wat
	refused "${tasklet#*:}" flashbed tasklet bad.wat --device ssd 0+4k
done

od -An -v -w256 -tu1 log | cut -c 1-80 >entries
awk '{ count[int($20 / 32) "," $19]++ } END { for (key in count) print key "\t" count[key] }' entries | sort >counts
value=$(od -An -j $((256 * 4500 + 4)) -N 4 -tu4 log | tr -d ' ')
awk -v value="$value" '$5 + 256 * ($6 + 256 * ($7 + 256 * $8)) == value { print int((NR - 1) / 32) * 16 "\t1" }' entries | uniq >pages
for split in $'ssd\t0+1280k' $'objects\t7'; do
	flashbed tasklet analyser -p 256,1 <<<"$split" 2>counters | sort | diff - counts
	grep -q 'flashbed,dram_accesses,10240$' counters
	flashbed tasklet filter -p "256,4,$value,8192" <<<"$split" 2>/dev/null | diff - pages
done
holds "$(wc -l <pages) > 0"
read_us() {
	flashbed tasklet analyser --device ssd -p 256 0+1m --json "$@" | jq '.[0].modelled_read_us'
}
holds "$(read_us) < $(read_us --on-host)"
