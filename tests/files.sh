#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
#
# Usage: tests/files.sh FOLDER ROUNDS
#
# The workload of the crash tests: it creates, appends, overwrites, renames and deletes, and syncs some of that.
set -euo pipefail
cd "$1"
RANDOM=1
for ((round = 0; round < $2; round++)); do
	folder=d$((round % 4))
	[[ -d $folder ]] || mkdir $folder
	dd if=/dev/urandom of="$folder/file $round" bs=$((1 + RANDOM % 40000)) count=1 conv=fsync status=none
	echo "line $round" >>log
	case $((round % 5)) in
	0) sync log ;;
	1) echo "version $round" >new && sync new && mv new current && sync . ;;
	2) dd if=/dev/urandom of="$folder/file $round" bs=4k count=2 conv=notrunc,fdatasync status=none ;;
	3) rm "d$(((round - 3) % 4))/file $((round - 3))" ;;
	4) ln log "$folder/link $round" && sync -f . ;;
	esac
done
