#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

flashbed run --capacity 4m --verify --save good >/dev/null
head -c 100000 good >short
cp good flipped && printf x | dd of=flipped bs=1 seek=200000 conv=notrunc status=none
cp good newer && printf '\003' | dd of=newer bs=1 seek=12 conv=notrunc status=none
echo text >text
mkfifo pipe

mkdir $configfs/ssd
# not_from IMAGE CAUSE
not_from() {
	put "$1" $configfs/ssd/image
	refused '' put 1 $configfs/ssd/power
	[[ $(<$configfs/ssd/error) == *"$2"* && ! -e /sys/block/ssd ]] || fail "$1: $(<$configfs/ssd/error)"
}
not_from short 'truncated: it ends at byte 100000'
not_from flipped 'the checksum is wrong'
not_from newer 'has format 3'
not_from text 'not a flashbed image'
not_from pipe 'not a regular file'
not_from missing 'does not exist'
not_from /dev/zero 'not a regular file'
not_from good/ 'a file in place of a folder'
ln -s loop loop
not_from loop 'cannot be opened'
install -m 0 good secret
put secret $configfs/ssd/image
refused '' setpriv --bounding-set=-dac_override,-dac_read_search sh -c "echo 1 >$configfs/ssd/power"
grep 'may not read the image' $configfs/ssd/error
put 2m $configfs/ssd/ram_limit
not_from good 'more RAM than ram_limit'
put hybrid $configfs/ssd/ftl
not_from good 'the image has ftl=page'
rmdir $configfs/ssd

refused 'the checksum is wrong' flashbed create ssd --image flipped
flashbed create ssd --image good >/dev/null
mount -t tmpfs -o size=1m none $mnt
echo earlier >$mnt/image
refused 'No space left' flashbed save ssd $mnt/image
same "$(cat $mnt/*) $(find $mnt -type f | wc -l)" 'earlier 1'
