#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# Time limit: 7200
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cp -r /flashbed/target/fuzz/{samples,volume} .
for choice in 0 1 2 3; do
	flashbed create sample --image samples/$choice --set delay=0 >/dev/null
	flashbed fork sample ssd >/dev/null
	fuzzed_volumes /dev/sample $choice /dev/ssd $mnt volume/* >>outcomes
	flashbed remove ssd
	flashbed remove sample
done
same "$(wc -l <outcomes)" "$(find volume -type f -size +0 | wc -l)"
same "$(cut -d ' ' -f 2 outcomes | sort -u | xargs)" "damaged refused sound"
