#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cat >pjdfstest.toml <<'END'
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}

[settings]
naptime = 0.02
allow_remount = false
expected_failures = []

[dummy_auth]
entries = [["nobody", "nogroup"], ["daemon", "daemon"]]
END
# Those that remount run apart, since others leave files open.
sed 's/allow_remount = false/allow_remount = true/' pjdfstest.toml >remount.toml
pjdfstest=(/flashbed/target/suites/bin/pjdfstest -p "$mnt" -s /tmp/work)
random_file cold 4M

for home in "${nwfs_homes[@]}"; do
	create ssd capacity=8m "${wearing_nameless[@]}"
	nwfs mkfs ssd
	$home /dev/ssd $mnt
	cp cold $mnt
	sync $mnt/cold
	wear() { dd if=cold of=$mnt/hot bs=1M count=2 conv=notrunc,fsync status=none; }
	until reaches ssd nameless_migrations 1; do wear; done
	moved=$(counter ssd nameless_migrations)
	while [[ ! -e finished ]]; do wear && sleep 1; done &
	"${pjdfstest[@]}" -c pjdfstest.toml | tee log
	touch finished
	wait $!
	rm finished
	grep -q '0 failed, 14 skipped, 384 passed' log
	holds "$(counter ssd nameless_migrations) > $moved"

	# FUSE remounts only by the old system call.
	LIBMOUNT_FORCE_MOUNT2=always "${pjdfstest[@]}" -c remount.toml erofs | tee log
	grep -q '0 failed, 0 skipped, 13 passed' log
	cmp cold $mnt/cold
	unmount_nwfs ssd
	flashbed remove ssd
done
