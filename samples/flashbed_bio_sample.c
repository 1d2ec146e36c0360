// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * What a file system does with nameless writes on its own bios, in small.
 *
 *   insmod flashbed_bio_sample.ko device=/dev/NAME && rmmod flashbed_bio_sample
 *
 * It keeps a table of names, as an inode keeps block pointers. Loading writes
 * each slot, and overwrites the first few until the device has migrated the
 * cold rest. Unloading checks all the data, and frees it. Neither waits for
 * its last commands.
 */

#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/semaphore.h>

#include "../rust/flashbed_bio.h"

#define SLOTS		128
#define HOT_SLOTS	8

static char *device;
module_param(device, charp, 0);
MODULE_PARM_DESC(device, "A device with ftl=nameless");

static unsigned int rounds = 500;
module_param(rounds, uint, 0);
MODULE_PARM_DESC(rounds, "How often to overwrite the hot slots");

/* A block of a file. */
struct slot {
	/* Held while a command for it is in flight, as a folio's lock is during a read. */
	struct semaphore busy;
	struct flashbed_unit pointer;
	struct folio *folio;
};

/* The bio set puts these fields in front of each of its bios. */
struct slot_bio {
	struct flashbed_io io;
	struct flashbed_unit unit;
	struct bio bio;
};

static struct block_device *bdev;
static struct flashbed_channel *channel;
static struct flashbed_info info;
static struct bio_set bios;
static struct slot slots[SLOTS];
static unsigned int migrations;
static atomic_t freed;
static int first_error;

static void end_io(struct bio *bio)
{
	struct slot_bio *ours = container_of(bio, struct slot_bio, bio);
	struct slot *slot = bio->bi_private;
	int err = ours->io.status;

	if (!err) {
		switch (ours->io.subtype) {
		case FLASHBED_PHYSICAL_READ:
			if (memchr_inv(folio_address(slot->folio), slot - slots, info.unit_bytes))
				err = -EIO;
			break;
		case FLASHBED_FREE:
			slot->pointer.stamp = 0;
			atomic_inc(&freed);
			break;
		default:
			slot->pointer = ours->unit;
		}
	}
	cmpxchg(&first_error, 0, err);
	up(&slot->busy);
	bio_put(bio);
}

/* Starts a command on each of the first slots, once its last has ended. */
static void start(unsigned int count, u32 subtype)
{
	bool is_read = subtype == FLASHBED_PHYSICAL_READ;
	struct blk_plug plug;

	blk_start_plug(&plug);
	for (unsigned int index = 0; index < count && !READ_ONCE(first_error); index++) {
		struct slot *slot = &slots[index];
		struct slot_bio *ours;
		struct bio *bio;

		down(&slot->busy);
		bio = bio_alloc_bioset(bdev, 1, is_read ? REQ_OP_READ : REQ_OP_WRITE, GFP_NOFS, &bios);
		bio->bi_end_io = end_io;
		bio->bi_private = slot;
		if (subtype != FLASHBED_FREE) {
			memset(folio_address(slot->folio), is_read ? 0xff : index, info.unit_bytes);
			bio_add_folio_nofail(bio, slot->folio, info.unit_bytes, 0);
		}

		ours = container_of(bio, struct slot_bio, bio);
		ours->unit = slot->pointer;
		/* The metadata says whose the unit is. */
		ours->unit.metadata[0] = index;
		ours->io = (struct flashbed_io){ .subtype = subtype, .count = 1, .units = &ours->unit };
		flashbed_submit_bio(channel, bio, &ours->io);
	}
	blk_finish_plug(&plug);
}

static int acknowledge(struct flashbed_unit unit)
{
	struct flashbed_io io = { .subtype = FLASHBED_ACKNOWLEDGE, .count = 1, .units = &unit };
	struct bio bio;

	bio_init(&bio, bdev, NULL, 0, REQ_OP_WRITE);
	flashbed_submit_bio_wait(channel, &bio, &io);
	bio_uninit(&bio);
	return io.status;
}

static void follow_migrations(void *context, const struct flashbed_upcall *upcalls,
			      unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		const struct flashbed_unit *moved = &upcalls[i].unit;
		struct slot *slot = &slots[moved->metadata[0] % SLOTS];

		/* This waits for a write in flight, whose name a migration can overtake. */
		down(&slot->busy);
		if (slot->pointer.stamp == moved->stamp) {
			slot->pointer.address = moved->address;
			/* A file system would commit the new pointer before this. */
			if (!acknowledge(*moved))
				migrations++;
		}
		up(&slot->busy);
	}
}

static void close_and_free(void)
{
	/* It waits for the listener, and for each bio's end_io. */
	flashbed_close(channel);
	bioset_exit(&bios);
	for (unsigned int index = 0; index < SLOTS && slots[index].folio; index++)
		folio_put(slots[index].folio);
}

static int prepare(void)
{
	int err;

	for (unsigned int index = 0; index < SLOTS; index++) {
		sema_init(&slots[index].busy, 1);
		slots[index].folio = folio_alloc(GFP_KERNEL, 0);
		if (!slots[index].folio)
			return -ENOMEM;
	}
	err = bioset_init(&bios, BIO_POOL_SIZE, offsetof(struct slot_bio, bio), BIOSET_NEED_BVECS);
	if (!err)
		err = flashbed_call(channel, FLASHBED_IOC_INFO, &info);
	return err ?: flashbed_listen(channel, FLASHBED_MIGRATION, follow_migrations, NULL);
}

static int __init sample_init(void)
{
	struct file *file;
	int err;

	file = bdev_file_open_by_path(device, BLK_OPEN_READ | BLK_OPEN_WRITE, NULL, NULL);
	if (IS_ERR(file))
		return PTR_ERR(file);
	bdev = file_bdev(file);
	channel = flashbed_open(file, NULL, NULL);
	fput(file);
	if (IS_ERR(channel))
		return PTR_ERR(channel);

	err = prepare();
	if (!err) {
		start(SLOTS, FLASHBED_NAMELESS_WRITE);
		for (unsigned int round = 0; round < rounds; round++)
			start(HOT_SLOTS, FLASHBED_NAMELESS_OVERWRITE);
		err = READ_ONCE(first_error);
	}
	if (err)
		close_and_free();
	return err;
}

static void __exit sample_exit(void)
{
	start(SLOTS, FLASHBED_PHYSICAL_READ);
	start(SLOTS, FLASHBED_FREE);
	close_and_free();
	if (first_error)
		pr_info("failed with error %d\n", first_error);
	else
		pr_info("all data is right, after %u migrations; %d units freed\n", migrations,
			atomic_read(&freed));
}

module_init(sample_init);
module_exit(sample_exit);
MODULE_DESCRIPTION("Sample client of flashbed's commands on bios");
MODULE_LICENSE("Dual MIT/GPL");
