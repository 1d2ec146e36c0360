#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

# Eight jobs, each with its own sector of every 4 KiB, go through the same pages together.
for settings in ftl=page ftl=hybrid ftl=nameless page_size=32k; do
	create ssd capacity=4m pages_per_block=8 delay=0 $settings
	stripes=(--bs=512 --rw=write:3584 --numjobs=8 --offset_increment=512 --size=1m --io_size=128k --thread)
	verified_fio /dev/ssd "${stripes[@]}" --do_verify=0
	verified_fio /dev/ssd "${stripes[@]}" --verify_only
	holds "$(counter ssd host_bytes_written) == MiB && $(counter ssd host_bytes_read) >= MiB"
	consistent ssd
	flashbed remove ssd
done
