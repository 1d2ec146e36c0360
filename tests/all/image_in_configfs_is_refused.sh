#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

mkdir $configfs/{ssd,other}
# not_from FOLDER PATH: whoever writes power is in that folder.
not_from() {
	put "$2" $configfs/ssd/image
	(cd "$1" && refused 'Invalid argument' put 1 $configfs/ssd/power) &
	ends_well $!
	[[ $(<$configfs/ssd/error) == *"leads into configfs"* ]] || fail "$2: $(<$configfs/ssd/error)"
}
not_from $configfs/ssd image
not_from $configfs/ssd ../other/ftl
not_from / $configfs/ssd/error
exec 3>$configfs/ssd/power
not_from "$PWD" /proc/self/fd/3
exec 3>&-

# A path may lead out of it.
flashbed create ./good --capacity 4m >/dev/null
put "../../../../..$PWD/good" $configfs/ssd/image
(cd $configfs/ssd && put 1 power)
test -b /dev/ssd
