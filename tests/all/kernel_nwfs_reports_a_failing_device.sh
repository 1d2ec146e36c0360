#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

random_file data 512k
# begin FTL: a volume with one file that is durable, and in no cache.
begin() {
	new_nwfs ssd ftl="$1" capacity=8m planes=2 pages_per_block=8 delay=0
	cp data $mnt/kept
	mount_nwfs_again ssd
}
# After a failed write nothing changes until the next mount, which finds the volume whole.
has_aborted() {
	refused "Input/output error" mkdir $mnt/later
	logged "nwfs: ssd: "
	dmesg --read-clear >log
	if grep -EA 40 'WARNING:|BUG:|Oops|Call Trace|panicked' log; then fail "the kernel complained"; fi
}
ends_whole() {
	mount_nwfs ssd
	cmp data $mnt/kept
	unmount_nwfs ssd
	flashbed remove ssd
}

# A failed read harms only that call.
begin nameless
test -s $mnt/kept
flashbed fault ssd --set read_failures_ppm=1000000 >/dev/null
refused "Input/output error" dd if=$mnt/kept of=/dev/null
refused "Input/output error" dd if=$mnt/kept of=/dev/null bs=64k iflag=direct
flashbed fault ssd --clear >/dev/null
cmp data $mnt/kept

flashbed power-cut ssd >/dev/null
refused "Input/output error" dd if=data of=$mnt/lost bs=64k conv=fsync
flashbed power-on ssd 2>&1 | grep "still mounted on $mnt" >/dev/null
has_aborted
umount $mnt
ends_whole

# Only the data fails here, since the journal lies in the first MiB, which the first file has filled.
begin page
flashbed fault ssd --unwritable 1m+7m >/dev/null
refused "fsync failed for '$mnt/lost': Input/output error" dd if=data of=$mnt/lost bs=64k conv=fsync
has_aborted
umount $mnt
flashbed fault ssd --clear >/dev/null
ends_whole

# Under dirsync a change of names is made, and then its commit fails. Lookups still agree with the listing.
for change in "mkdir $mnt/new" "ln $mnt/kept $mnt/new" "mv $mnt/kept $mnt/new" "rm $mnt/kept"; do
	begin page
	mount_nwfs_again ssd -o dirsync
	ls -l $mnt >/dev/null
	flashbed fault ssd --unwritable 0+8m >/dev/null
	if $change; then fail "$change succeeded without its commit"; fi
	same "$(for name in kept new; do [[ ! -e $mnt/$name ]] || echo $name; done)" "$(ls $mnt)"
	has_aborted
	umount $mnt
	flashbed fault ssd --clear >/dev/null
	ends_whole
done

# The device goes away under dirty pages, and under writes that would take minutes.
for ftl in nameless page; do
	begin $ftl
	flashbed set ssd program_us=1000000 delay=1 >/dev/null
	flashbed stats ssd --reset >/dev/null
	cp data $mnt/dirty
	cat data data data >$mnt/lost
	sync $mnt/lost 2>error &
	eventually reaches ssd flash_programs 128
	rmdir $configfs/ssd
	if wait $!; then fail "fsync succeeded without a device"; fi
	grep -q "Input/output error" error
	refused "Input/output error" cat $mnt/kept
	refused "in use" rmmod nwfs
	umount $mnt
done
