#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=32m delay=0
verified_fio /dev/ssd --bsrange=512-2m --blockalign=512 --iomem_align=512 --iodepth=4 --rw=write --offset=1536 --size=30m
# Through the page cache, requests are chains of many bios.
verified_fio /dev/ssd --bsrange=512-64k --direct=0 --ioengine=psync --size=8m --end_fsync=1
consistent ssd
