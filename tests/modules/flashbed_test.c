// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * insmod flashbed_test.ko device=/dev/NAME test=CASE [other=/dev/NAME] [error=ERRNO]
 *
 * The selftests' client of commands on bios. Loading runs one case, and
 * unloading logs whether it has passed, after the line of each check that has
 * not. Units are pages.
 */

#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blkdev.h>
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/random.h>

#include "../../rust/flashbed_bio.h"

#define UNIT	PAGE_SIZE
/* Room for the largest command, and one unit more. */
#define ORDER	9
#define QUEUED	256

static char *device, *other, *test;
static int error;
module_param(device, charp, 0);
module_param(other, charp, 0);
module_param(test, charp, 0);
module_param(error, int, 0);

static struct file *file;
static struct flashbed_channel *channel;
/* Random bytes to write, and a place to read to. */
static struct folio *source, *target;
static struct flashbed_unit units[FLASHBED_MAX_UNITS + 1];
static bool has_failed;

static void check_same(s64 found, s64 expected, const char *text, int line)
{
	if (found != expected) {
		pr_err("line %d: %s is %lld, not %lld\n", line, text, found, expected);
		has_failed = true;
	}
}

#define same(found, expected) check_same(found, expected, #found, __LINE__)
/* Static, since a case has more of them than its stack has room for. */
#define IO(name, ...) ({								\
	static struct flashbed_io made;							\
	made = (struct flashbed_io){ .subtype = FLASHBED_##name, __VA_ARGS__ };		\
	&made;										\
})
#define NAMED(name, n, ...) IO(name, .count = n, .units = units, __VA_ARGS__)

static void close_device(void)
{
	flashbed_close(channel);
	fput(file);
}

/* Replaces the channel, if there is one. */
static int open_device(blk_mode_t mode)
{
	struct file *new_file = bdev_file_open_by_path(device, mode, NULL, NULL);
	struct flashbed_channel *new_channel;

	if (IS_ERR(new_file))
		return PTR_ERR(new_file);
	new_channel = flashbed_open(new_file, NULL, NULL);
	if (IS_ERR(new_channel)) {
		fput(new_file);
		return PTR_ERR(new_channel);
	}
	if (channel)
		close_device();
	file = new_file;
	channel = new_channel;
	return 0;
}

/* A bio with len bytes of the target if it reads, and otherwise of the source, from offset on. */
static struct bio *bio_of(blk_opf_t opf, size_t offset, size_t len)
{
	struct bio *bio = bio_alloc(file_bdev(file), 4, opf, GFP_KERNEL);

	if (len)
		bio_add_folio_nofail(bio, op_is_write(opf) ? source : target, len, offset);
	return bio;
}

static int run(struct bio *bio, struct flashbed_io *io)
{
	int status = flashbed_submit_bio_wait(channel, bio, io);

	same(bio->bi_status, errno_to_blk_status(status));
	bio_put(bio);
	return status;
}

static int plain(struct bio *bio, u64 unit)
{
	int status;

	bio->bi_iter.bi_sector = unit * PAGE_SECTORS;
	status = submit_bio_wait(bio);
	bio_put(bio);
	return status;
}

static int bare(struct flashbed_io *io)
{
	return run(bio_of(REQ_OP_WRITE, 0, 0), io);
}

static int put(struct flashbed_io *io, size_t len)
{
	return run(bio_of(REQ_OP_WRITE, 0, len), io);
}

static int get(struct flashbed_io *io, size_t len)
{
	memset(folio_address(target), 0xee, len);
	return run(bio_of(REQ_OP_READ, 0, len), io);
}

static bool matches(size_t in_target, size_t in_source, size_t len)
{
	return !memcmp(folio_address(target) + in_target, folio_address(source) + in_source, len);
}

/* Whether a plain read finds that unit of the source there, or zeros for -1. */
static bool holds(u64 address, int unit)
{
	memset(folio_address(target), 0xee, UNIT);
	if (plain(bio_of(REQ_OP_READ, 0, UNIT), address))
		return false;
	return unit < 0 ? !memchr_inv(folio_address(target), 0, UNIT) : matches(0, unit * UNIT, UNIT);
}

static struct flashbed_io queued[QUEUED];
static unsigned int submitted;
static atomic_t ended;
static DECLARE_WAIT_QUEUE_HEAD(endings);

static void count_end(struct bio *bio)
{
	bio_put(bio);
	atomic_inc(&ended);
	wake_up(&endings);
}

static struct flashbed_io *queue(struct bio *bio, const struct flashbed_io *io)
{
	struct flashbed_io *copy = &queued[submitted++];

	*copy = *io;
	bio->bi_end_io = count_end;
	flashbed_submit_bio(channel, bio, copy);
	return copy;
}

static struct flashbed_io *queue_write(blk_opf_t flags, u64 address, unsigned int unit)
{
	return queue(bio_of(REQ_OP_WRITE | flags, unit * UNIT, UNIT),
		     IO(VIRTUAL_WRITE, .address = address, .count = 1));
}

static void all_ended_with(int status)
{
	same(atomic_read(&ended), submitted);
	while (submitted)
		same(queued[--submitted].status, status);
	atomic_set(&ended, 0);
}

static void drain(void)
{
	wait_event(endings, atomic_read(&ended) == submitted);
	all_ended_with(0);
}

static void names(void)
{
	const size_t most = FLASHBED_MAX_UNITS * UNIT;
	struct flashbed_io *io = NAMED(NAMELESS_WRITE, FLASHBED_MAX_UNITS);
	struct flashbed_unit old;
	struct flashbed_info info;

	for (int i = 0; i < FLASHBED_MAX_UNITS; i++)
		units[i].metadata[47] = i;
	same(put(io, most), 0);
	same(flashbed_call(channel, FLASHBED_IOC_INFO, &info), 0);
	same(io->done, FLASHBED_MAX_UNITS);
	same(io->result, info.free_units);
	same(io->latency_ns > 0, true);
	same(get(NAMED(PHYSICAL_READ, FLASHBED_MAX_UNITS, .flags = FLASHBED_CHECK_METADATA), most), 0);
	same(matches(0, 0, most), true);

	old = units[0];
	same(run(bio_of(REQ_OP_WRITE, most, UNIT), NAMED(NAMELESS_OVERWRITE, 1)), 0);
	same(get(IO(PHYSICAL_READ, .count = 1, .units = &old), UNIT), -ESTALE);
	units[1].metadata[47] = 0;
	same(get(NAMED(PHYSICAL_READ, 2, .flags = FLASHBED_CHECK_METADATA), 2 * UNIT), -ESTALE);
	same(get(NAMED(PHYSICAL_READ, 2), 2 * UNIT), 0);
	same(matches(0, most, UNIT) && matches(UNIT, UNIT, UNIT), true);
	same(units[1].metadata[47], 1);
	same(bare(NAMED(ACKNOWLEDGE, 1)), -ENOENT);

	same(bare(IO(FREE, .count = FLASHBED_MAX_UNITS - 1, .units = &units[1])), 0);
	old = units[0];
	memset(units, 0, sizeof(units));
	io = NAMED(LIST, 8);
	same(bare(io), 0);
	same(io->done, 1);
	same(units[0].stamp, old.stamp);
	same(bare(NAMED(FREE, 1)), 0);
}

/* No segment begins or ends at a sector. */
static void odd_segments(void)
{
	struct bio *bio = bio_of(REQ_OP_WRITE, 3, 5000);

	bio_add_folio_nofail(bio, source, 1, 20000);
	bio_add_folio_nofail(bio, source, 3 * UNIT - 5001, 30001);
	same(run(bio, NAMED(NAMELESS_WRITE, 3)), 0);

	memset(folio_address(target), 0xee, 8 * UNIT);
	bio = bio_of(REQ_OP_READ, 7, 4999);
	bio_add_folio_nofail(bio, target, 3 * UNIT - 4999, 9001);
	same(run(bio, NAMED(PHYSICAL_READ, 3)), 0);
	same(matches(7, 3, 4999) && matches(9001, 5002, 1) && matches(9002, 20000, 1), true);
	same(matches(9003, 30001, 3 * UNIT - 5001), true);
	same(!memchr_inv(folio_address(target) + 5006, 0xee, 9001 - 5006), true);
	same(bare(NAMED(FREE, 3)), 0);
}

static void ignore(void *context, const struct flashbed_upcall *upcalls, unsigned int count)
{
}

static void refusals(void)
{
	struct file *stranger = bdev_file_open_by_path(other, BLK_OPEN_WRITE, NULL, NULL);
	struct bio *bio = bio_of(REQ_OP_WRITE, 0, UNIT);

	same(PTR_ERR_OR_ZERO(stranger), 0);
	if (!IS_ERR(stranger)) {
		same(PTR_ERR_OR_ZERO(flashbed_open(stranger, NULL, NULL)), -ENOTTY);
		bio_set_dev(bio, file_bdev(stranger));
	}
	same(run(bio, NAMED(NAMELESS_WRITE, 1)), -EXDEV);
	if (!IS_ERR(stranger))
		fput(stranger);

	same(put(NAMED(NAMELESS_WRITE, FLASHBED_MAX_UNITS + 1), (FLASHBED_MAX_UNITS + 1) * UNIT), -EMSGSIZE);
	same(put(NAMED(NAMELESS_WRITE, 2), UNIT), -EMSGSIZE);
	same(put(NAMED(FREE, 1), UNIT), -EMSGSIZE);
	same(bare(NAMED(NAMELESS_WRITE, 0)), -EMSGSIZE);
	same(put(IO(NAMELESS_WRITE, .count = 1), UNIT), -EFAULT);
	same(get(NAMED(NAMELESS_WRITE, 1), UNIT), -EINVAL);
	same(put(NAMED(PHYSICAL_READ, 1), UNIT), -EINVAL);
	same(put(NAMED(NAMELESS_WRITE, 1, .flags = 2), UNIT), -EINVAL);
	same(run(bio_of(REQ_OP_WRITE | REQ_FUA, 0, UNIT), NAMED(NAMELESS_WRITE, 1)), -EINVAL);
	same(run(bio_of(REQ_OP_DISCARD, 0, 0), IO(VIRTUAL_FREE, .count = 1)), -EINVAL);
	same(put(IO(VIRTUAL_WRITE, .count = 1, .address = U64_MAX), UNIT), -ERANGE);
	same(bare(IO(RAW_ERASE, .count = 1)), -EOPNOTSUPP);
	same(bare(IO(COPY, .count = 1)), -EOPNOTSUPP);

	same(flashbed_listen(channel, FLASHBED_MIGRATION, NULL, NULL), -EINVAL);
	same(flashbed_listen(channel, 1 << 20, ignore, NULL), -EINVAL);
	same(flashbed_listen(channel, FLASHBED_MIGRATION, ignore, NULL), 0);
	same(flashbed_listen(channel, FLASHBED_MIGRATION, ignore, NULL), -EBUSY);
	flashbed_unlisten(channel);
	same(flashbed_listen(channel, FLASHBED_EVENT, ignore, NULL), 0);

	set_disk_ro(file_bdev(file)->bd_disk, true);
	same(put(NAMED(NAMELESS_WRITE, 1), UNIT), -EROFS);
	set_disk_ro(file_bdev(file)->bd_disk, false);
	same(open_device(BLK_OPEN_READ), 0);
	same(put(NAMED(NAMELESS_WRITE, 1), UNIT), -EBADF);
	same(flashbed_listen(channel, FLASHBED_MIGRATION, ignore, NULL), -EBADF);
	same(open_device(BLK_OPEN_WRITE), 0);
	same(get(IO(VIRTUAL_READ, .count = 1), UNIT), -EBADF);
	same(bare(NAMED(LIST, 1)), -EBADF);
}

/* It does not start at a unit. */
static void unaligned_partition(void)
{
	same(put(IO(VIRTUAL_WRITE, .count = 1), UNIT), -EINVAL);
}

static void partition(void)
{
	u64 last = bdev_nr_bytes(file_bdev(file)) / UNIT - 1;

	same(put(IO(VIRTUAL_WRITE, .address = last, .count = 1), UNIT), 0);
	same(holds(last, 0), true);
	same(put(IO(VIRTUAL_WRITE, .address = last, .count = 2), 2 * UNIT), -ERANGE);
	same(put(NAMED(NAMELESS_WRITE, 1), UNIT), -EPERM);
	same(flashbed_listen(channel, FLASHBED_MIGRATION, ignore, NULL), -EPERM);
}

/* Writing back or dropping the cache would wait for the lock. */
static void locked_folio(void)
{
	struct folio *folio = read_mapping_folio(file->f_mapping, 0, NULL);
	struct bio *bio;

	same(PTR_ERR_OR_ZERO(folio), 0);
	if (IS_ERR(folio))
		return;
	folio_lock(folio);
	memcpy(folio_address(folio), folio_address(source), UNIT);
	folio_mark_dirty(folio);
	bio = bio_of(REQ_OP_WRITE, 0, 0);
	bio_add_folio_nofail(bio, folio, UNIT, 0);
	same(run(bio, IO(VIRTUAL_WRITE, .count = 1)), 0);
	same(holds(0, 0), true);
	same(bare(IO(VIRTUAL_FREE, .count = 1)), 0);
	same(holds(0, -1), true);
	same(folio->mapping == file->f_mapping && folio_test_dirty(folio), true);
	folio_unlock(folio);
	folio_put(folio);
}

static void foreign_bio(void)
{
	same(plain(bio_of(REQ_OP_WRITE | REQ_DRV | REQ_NOMERGE | REQ_FS_PRIVATE, UNIT, UNIT), 5), 0);
	same(holds(5, 1), true);
}

/* For delay=0, where a command ends as it reaches the device. */
static void plugging(void)
{
	struct bio *bios[8];
	struct blk_plug plug;

	/* Beforehand, since sleeping would unplug. */
	for (int i = 0; i < ARRAY_SIZE(bios); i++)
		bios[i] = bio_of(REQ_OP_WRITE, i * UNIT, UNIT);
	blk_start_plug(&plug);
	for (int i = 0; i < ARRAY_SIZE(bios); i++)
		queue(bios[i], IO(VIRTUAL_WRITE, .address = i, .count = 1));
	same(atomic_read(&ended), 0);
	blk_finish_plug(&plug);
	all_ended_with(0);
	same(holds(7, 7), true);
}

/* For queue_depth=4, and writes so slow that none ends before the fifth is sent. */
static void tags(void)
{
	migrate_disable();
	for (int i = 0; i < 4; i++)
		queue_write(REQ_NOWAIT, i, i);
	same(run(bio_of(REQ_OP_WRITE | REQ_NOWAIT, 0, UNIT), IO(VIRTUAL_WRITE, .count = 1)), -EAGAIN);
	same(atomic_read(&ended), 0);
	queue_write(0, 4, 4);
	same(atomic_read(&ended) > 0, true);
	migrate_enable();
	drain();
}

/* Unloading checks how they have ended. */
static void in_flight(void)
{
	for (int i = 0; i < 16; i++)
		queue(bio_of(REQ_OP_WRITE, i * UNIT, UNIT), IO(NAMELESS_WRITE, .count = 1, .units = &units[i]));
}

static void raw(void)
{
	units[0].ticket = 77;
	same(put(NAMED(RAW_PROGRAM, 1), UNIT), 0);
	same(put(NAMED(RAW_PROGRAM, 1), UNIT), -EILSEQ);
	units[0].ticket = 0;
	same(get(NAMED(RAW_READ, 1), UNIT), 0);
	same(matches(0, 0, UNIT), true);
	same(units[0].ticket, 77);
	same(bare(IO(RAW_ERASE, .count = 1)), 0);
	same(get(NAMED(RAW_READ, 1), UNIT), -EILSEQ);
}

/* For queue_depth=1, so that the write which the turn blocks holds the only ordinary tag. */
static void fsdv(void)
{
	struct flashbed_io *block = NAMED(BLOCK, 1);

	units[0].address = 3;
	same(put(NAMED(FILE_WRITE, 1), UNIT), 0);
	same(bare(block), 0);
	migrate_disable();
	queue_write(0, 3, 1);
	msleep(50);
	same(atomic_read(&ended), 0);
	same(bare(IO(UNBLOCK, .count = 1, .argument = block->result)), 0);
	migrate_enable();
	drain();
	same(queued[0].latency_ns >= 50 * NSEC_PER_MSEC, true);
	same(get(NAMED(FILE_READ, 1), UNIT), 0);
	same(matches(0, UNIT, UNIT), true);
}

static void object(void)
{
	struct flashbed_io *read = NAMED(OBJECT_READ, 1);

	units[0].address = 9;
	same(put(NAMED(OBJECT_WRITE, 1), 5001), 0);
	same(get(read, 3 * UNIT), 0);
	same(read->result, 5001);
	same(matches(0, 0, 5001), true);
	same(!memchr_inv(folio_address(target) + 5001, 0xee, 3 * UNIT - 5001), true);
}

static u32 begin(void)
{
	struct flashbed_io *io = IO(BEGIN);

	same(bare(io), 0);
	return FLASHBED_TRANSACTION(io->result);
}

/* It may be a partition. */
static void remap_and_share(void)
{
	u64 end = bdev_nr_bytes(file_bdev(file)) / UNIT;

	same(put(IO(VIRTUAL_WRITE, .count = 2), 2 * UNIT), 0);
	same(bare(IO(SHARE, .address = 10, .argument = 0, .count = 2)), 0);
	same(bare(IO(REMAP, .address = 20, .argument = 1, .count = 1)), 0);
	same(holds(0, 0) && holds(1, -1) && holds(11, 1) && holds(20, 1), true);
	same(bare(IO(SHARE, .address = 30, .argument = end, .count = 1)), -ERANGE);
}

static void transactions(void)
{
	u32 flags = begin();
	struct blk_plug plug;

	same(put(IO(VIRTUAL_WRITE, .address = 40, .count = 1, .flags = flags), UNIT), 0);
	same(holds(40, -1), true);
	blk_start_plug(&plug);
	for (int i = 1; i < 32; i++)
		queue(bio_of(REQ_OP_WRITE, i * UNIT, UNIT),
		      IO(VIRTUAL_WRITE, .address = 40 + i, .count = 1, .flags = flags));
	queue(bio_of(REQ_OP_WRITE, 0, 0), IO(COMMIT, .flags = flags));
	blk_finish_plug(&plug);
	drain();
	same(holds(40, 0) && holds(71, 31), true);

	/* A step that is refused takes its transaction along. */
	flags = begin();
	same(put(IO(VIRTUAL_WRITE, .address = 80, .count = 1, .flags = flags), UNIT), 0);
	same(put(IO(VIRTUAL_WRITE, .address = 81, .count = 2, .flags = flags), UNIT), -EMSGSIZE);
	same(bare(IO(COMMIT, .flags = flags)), -ECANCELED);

	/* Closing aborts them, or the device would have no more to give. */
	for (int i = 0; i <= FLASHBED_MAX_TRANSACTIONS; i++) {
		same(put(IO(VIRTUAL_WRITE, .address = 80, .count = 1, .flags = begin()), UNIT), 0);
		same(open_device(BLK_OPEN_READ | BLK_OPEN_WRITE), 0);
	}
	same(holds(80, -1), true);
}

/* Each read must find the write just before it. Sleeping hands a plug to kblockd, which others can overtake. */
static void barriers(void)
{
	struct blk_plug plug;

	blk_start_plug(&plug);
	for (int i = 0; i < QUEUED / 4; i++) {
		queue_write(0, 0, i);
		queue(bio_of(REQ_OP_WRITE, 0, 0), IO(BARRIER));
		queue(bio_of(REQ_OP_READ, i * UNIT, UNIT), IO(VIRTUAL_READ, .count = 1));
		if (i % 3 == 0)
			fsleep(1);
		queue(bio_of(REQ_OP_WRITE, 0, 0), IO(BARRIER));
	}
	blk_finish_plug(&plug);
	drain();
	same(matches(0, 0, QUEUED / 4 * UNIT), true);
}

#define CASE(name) { #name, name }

static const struct {
	const char *name;
	void (*run)(void);
} cases[] = {
	CASE(names), CASE(odd_segments), CASE(refusals), CASE(partition), CASE(unaligned_partition),
	CASE(locked_folio), CASE(foreign_bio), CASE(plugging), CASE(tags), CASE(in_flight),
	CASE(raw), CASE(fsdv), CASE(object), CASE(remap_and_share), CASE(transactions),
	CASE(barriers),
};

static void __exit test_exit(void)
{
	close_device();
	all_ended_with(-error);
	if (source)
		folio_put(source);
	if (target)
		folio_put(target);
	pr_info("%s has %s\n", test, has_failed ? "failed" : "passed");
}

static int __init test_init(void)
{
	int err = open_device(BLK_OPEN_READ | BLK_OPEN_WRITE), index = 0;

	if (err)
		return err;
	while (index < ARRAY_SIZE(cases) && strcmp(cases[index].name, test ?: ""))
		index++;
	source = folio_alloc(GFP_KERNEL, ORDER);
	target = folio_alloc(GFP_KERNEL, ORDER);
	same(source && target && index < ARRAY_SIZE(cases), true);
	if (!has_failed) {
		get_random_bytes(folio_address(source), folio_size(source));
		cases[index].run();
	}
	return 0;
}

module_init(test_init);
module_exit(test_exit);
MODULE_DESCRIPTION("Tests flashbed's commands on bios");
MODULE_LICENSE("Dual MIT/GPL");
