#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 8k
eight_k=(--block-count 15 --data-size 8192 --data data)

create_nvme ssd capacity=16m write_buffer=1m delay=0
nvme write /dev/ssd "${eight_k[@]}"
nvme copy /dev/ssd --sdlba 64 --slbs 8,0 --blocks 7,7
{ tail -c 4k data && head -c 4k data; } >swapped
matches swapped ssd bs=32k skip=1
nvme compare /dev/ssd "${eight_k[@]}"
refused 'Compare Failure' nvme compare /dev/ssd --start-block 64 "${eight_k[@]}"
nvme dsm /dev/ssd --ad --slbs 64 --blocks 8
nvme write-zeroes /dev/ssd --start-block 72 --block-count 7
head -c 8k /dev/zero >zeros
matches zeros ssd bs=32k skip=1

# The write cache loses what was not flushed, unless it is off.
for expected in zeros data; do
	[[ $expected == zeros ]] || nvme set-feature "$controller" --feature-id 6 --value 0
	store data ssd seek=128
	flashbed power-cut ssd
	flashbed power-on ssd >/dev/null
	matches $expected ssd skip=1
done

for format in "1 4096" "0 512"; do
	store data ssd
	nvme format "$block" --lbaf "${format% *}" --force
	same "$(blockdev --getss --getsize64 /dev/ssd | xargs)" "${format#* } $((16 * MiB))"
	matches zeros ssd
done

# A handler that knows nothing of NVMe.
fill /dev/ssd &
eventually nvme io-passthru "$generic" --namespace-id 1 --opcode 0xc0 --cdw10 3 --cdw12 2 --cdw14 120
tr '\0' x <zeros >expected
matches expected ssd bs=4k skip=3
refused 'LBA Out of Range' nvme io-passthru "$generic" --namespace-id 1 --opcode 0xc0 --cdw10 $((1 << 20)) --cdw12 1
kill $!
wait $! || true
consistent ssd

# nvme-cli reads the input of opcode 0x82 from its standard output, and adds the output after it.
create_nvme nameless ftl=nameless capacity=16m
both_ways() { nvme io-passthru "$generic" --namespace-id 1 --opcode 0x82 --cdw2 "$1" --cdw3 8192 --cdw12 2 --data-len 8336 --write --raw-binary 1<>"$2"; }
head -c 144 zeros | cat data - >written
both_ways 16 written
same "$(tail -c 144 written | od -An -v -tu8 -w72 | awk '{ print $1 ":" $2 }' | xargs)" "$(flashbed names nameless --json | jq -r 'map("\(.address):\(.stamp)") | join(" ")')"
tail -c 144 written | cat zeros - >fetched
both_ways 18 fetched
cmp -n 8k -i 0:8336 data fetched

create_nvme zns ftl=zoned capacity=8m zone_size=2 zone_capacity=1m delay=0
for lba in 200 202; do
	[[ $(nvme zns zone-append /dev/zns --zslba 512 --data-size 8192 --data data) == *"LBA $lba" ]] || fail "it did not append at 0x$lba"
done
nvme zns finish-zone /dev/zns --start-lba 1024
same "$(nvme zns report-zones /dev/zns --output-format=json | jq -c '[.nr_zones, (.zone_list[] | .state), (.zone_list[1] | .slba, .wp, .cap)]')" \
	'[4,"EMPTY","IMP_OPENED","FULL","EMPTY",512,516,256]'
matches data zns bs=8k skip=257
