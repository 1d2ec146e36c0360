#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

cp "${0%/*}/../../samples/journal.sh" .
create ssd capacity=64m delay=0
./journal.sh format /dev/ssd
flashbed fork ssd formatted >/dev/null
test_journal() {
	flashbed rollback ssd formatted
	flashbed crashtest ssd --run './journal.sh run ssd' --check './journal.sh check' --states 200 --json "$@"
}

status=0
test_journal --fail-fast >report || status=$?
same $status 1
# One copy is lost, and the commit block is kept.
same "$(jq -c '[.failed, (.failure | (.lost | map(.offset / 4096 | IN(1, 2))), .kept[-1].offset, .flush_after - .cut_after_request)]' report)" '[1,[true],0,1]'
refused "$(jq -r .failure.output report)" sh -c "$(jq -r .failure.reproduce report)"
flashbed remove crashed1

sed -i 's/# The missing flush belongs here./flush/' journal.sh
same "$(test_journal | jq -c '[.failed, .complete, .states > 20]')" '[0,true,true]'
same "$(flashbed list --json | jq -c 'map(.name)')" '["formatted","ssd"]'
