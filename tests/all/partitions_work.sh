#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd0 capacity=32m
printf 'label: gpt\n,8M\n,8M\n' | sfdisk -q /dev/ssd0
random_file data 1M
store data ssd0p2
matches data ssd0 skip=9

exec 3</dev/ssd0p1
refused "open or mounted" flashbed remove ssd0
exec 3<&-

# A name that is taken is refused before the kernel would complain.
mkdir $configfs/ssd0p1
refused "File exists" put 1 $configfs/ssd0p1/power
same "$(<$configfs/ssd0p1/error)" "another block device has this name"

flashbed remove ssd0
test ! -e /dev/ssd0p1
