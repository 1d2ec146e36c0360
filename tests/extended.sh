#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# In a VM with samples/extension: its FTL, policy, settings, counter and command work. It leaves two images.
# shellcheck source=tests/lib.sh
. "${0%/*}/lib.sh"

# Under a skewed load, keeping hot data apart saves copies.
skewed=(--capacity 16MiB --set planes=2 --set op_percent=25 --io-size 96MiB --random-distribution zipf:0.9 --verify --json)
flashbed run --ftl page,sample "${skewed[@]}" >reports
same "$(jq '.[1].write_amplification < 0.95 * .[0].write_amplification and .[1].extension.sample_hot_pages > 0' reports)" true
[[ $(flashbed settings --ftl sample) == *sample_hot_percent* && $(flashbed settings) != *sample_hot_percent* ]]

create ssd ftl=sample capacity=8m planes=2 delay=0 gc=windowed gc_window=4 sample_hot_percent=10
same "$(<$configfs/ssd/sample_hot_percent)" 10
head -c 8192 /dev/urandom >data
for _ in 1 2; do flashbed cmd ssd virtual-write --address 5 --input data >/dev/null; done
same "$(counter ssd sample_hot_pages)" 2
[[ $(flashbed stats ssd) == *sample_hot_pages* ]]
head -c 8192 /dev/urandom >data
flashbed cmd ssd write-cold --address 5 --input data >/dev/null
same "$(counter ssd sample_hot_pages)" 2
flashbed power-cut ssd >/dev/null
flashbed power-on ssd >/dev/null
cmp data <(dd if=/dev/ssd bs=4k skip=5 count=2 iflag=direct status=none)

flashbed run --device ssd --io-size 24MiB --verify >/dev/null
holds "$(counter ssd gc_victims) > 0"
consistent ssd
flashbed save ssd sample.img

create plain capacity=8m
refused 'the FTL has no such command' flashbed cmd plain write-cold --input data
flashbed save plain page.img
