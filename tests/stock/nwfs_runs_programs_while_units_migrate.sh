#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cp -r /flashbed/ftl/src tree
ln tree/lib.rs tree/hard
ln -s flash/mod.rs tree/soft
touch -d 1969-07-20 tree/$'-odd \n\xff name'
truncate -s 1M tree/sparse
git=(git -C "$mnt/tree" -c user.name=test -c user.email=test@example.org)
described() { (cd "$1" && find . -name .git -prune -o ! -type d -printf '%p %y %m %n %s %T@\n' | sort); }

for writer in "${nwfs_homes[@]}"; do
	create ssd capacity=8m "${wearing_nameless[@]}"
	nwfs mkfs /dev/ssd
	$writer /dev/ssd $mnt
	cp -a tree $mnt
	"${git[@]}" init -q
	"${git[@]}" add .
	"${git[@]}" commit -qm first
	"${git[@]}" gc -q
	sync -f $mnt

	# Its write-ahead log shares memory through a mapped file.
	sqlite3 $mnt/db 'pragma journal_mode = wal; create table t(n, b)' >/dev/null
	rows=0
	while (($(counter ssd nameless_migrations) < 200)); do
		sqlite3 $mnt/db "insert into t values ($((++rows)), 0); update t set b = randomblob(1000000) where n = 1"
	done
	unmount_nwfs ssd

	for reader in "${nwfs_homes[@]}"; do
		$reader /dev/ssd $mnt
		diff -r --no-dereference -x .git tree $mnt/tree
		same "$(described $mnt/tree)" "$(described tree)"
		"${git[@]}" fsck --strict
		same "$("${git[@]}" status --porcelain)" ""
		same "$(sqlite3 $mnt/db 'pragma integrity_check; select count(*) from t' | xargs)" "ok $rows"
		unmount_nwfs ssd
	done
	consistent ssd
	flashbed remove ssd
done
