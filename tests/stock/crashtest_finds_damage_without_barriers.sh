#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd capacity=64m delay=0
mkfs.ext4 -q -b 4096 /dev/ssd
flashbed fork ssd new >/dev/null
# No file is asked for here, so only e2fsck can fail.
# shellcheck disable=SC2016  # The check expands them.
if crash_files ssd "mount -o nobarrier" 'mount $FLASHBED_STATE $FLASHBED_MOUNT; umount $FLASHBED_MOUNT; e2fsck -fn $FLASHBED_STATE' \
	--states 200 --fail-fast; then fail "no damage was found"; fi
same "$(jq -c '[.failed, (.failure | (.output | contains("still has errors")), (.lost | length > 0), (.kept | length > 0))]' report)" '[1,true,true,true]'
flashbed create damaged --image "$(jq -r .failure.image report)" >/dev/null
flashbed export "$(jq -r .failure.image report)" plain
cmp plain /dev/damaged

flashbed rollback ssd new
if flashbed crashtest ssd --check ext4 --fail-fast --json --run "mount -o nobarrier /dev/ssd $mnt && echo text >'$mnt/a\\b' && sync $mnt/a?b" >report
then fail "no synced file was missed"; fi
[[ $(jq -r '.failure | .mark, .output' report) == fsync*FAILED* ]] || fail "$(<report)"
refused FAILED sh -c "$(jq -r .failure.reproduce report)"
dmesg --read-clear >log
if grep -EA 40 'BUG:|Oops|panicked|bug in the model' log; then fail "the kernel complained"; fi
