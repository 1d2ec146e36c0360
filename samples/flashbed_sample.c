// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * What a kernel file system does with nameless writes, in small.
 *
 *   insmod flashbed_sample.ko device=/dev/NAME
 *
 * It keeps a table of names, as an inode keeps block pointers. It writes each
 * slot once, overwrites the first few many times so that the device migrates
 * the cold rest, follows the migrations, and checks and frees all the data.
 */

#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/workqueue.h>

#include "../rust/flashbed.h"

#define SLOTS		128
#define HOT_SLOTS	8
#define OVERWRITES	4000

static char *device;
module_param(device, charp, 0);
MODULE_PARM_DESC(device, "A device with ftl=nameless");

static struct flashbed_channel *channel;
static struct flashbed_info info;
static u8 buffer[4096];

/* Held across a write, so that no migration is seen before its name has been stored. */
static DEFINE_MUTEX(lock);
static struct flashbed_unit slots[SLOTS];
static unsigned int migrations;

static long execute(u32 subtype, struct flashbed_unit *unit, void *data)
{
	struct flashbed_command command = {
		.subtype = subtype,
		.count = 1,
		.units = (uintptr_t)unit,
		.data = (uintptr_t)data,
		.data_len = data ? info.unit_bytes : 0,
	};

	return flashbed_call(channel, FLASHBED_IOC_EXECUTE, &command);
}

static void follow_migrations(struct work_struct *work)
{
	struct flashbed_upcall upcall;
	struct flashbed_batch one = { .items = (uintptr_t)&upcall, .count = 1 };

	guard(mutex)(&lock);
	while (flashbed_call(channel, FLASHBED_IOC_RECEIVE, &one) == 1) {
		/* The metadata says whose the unit is. */
		struct flashbed_unit *slot = &slots[upcall.unit.metadata[0] % SLOTS];

		if (slot->stamp != upcall.unit.stamp)
			continue;
		slot->address = upcall.unit.address;
		/* A file system would commit the new pointer before this. */
		if (!execute(FLASHBED_ACKNOWLEDGE, &upcall.unit, NULL))
			migrations++;
	}
}

static DECLARE_WORK(migration_work, follow_migrations);

static void notify(void *context)
{
	schedule_work(context);
}

static long write_slot(unsigned int index)
{
	struct flashbed_unit *slot = &slots[index];

	guard(mutex)(&lock);
	slot->metadata[0] = index;
	memset(buffer, index, sizeof(buffer));
	return execute(slot->stamp ? FLASHBED_NAMELESS_OVERWRITE : FLASHBED_NAMELESS_WRITE, slot,
		       buffer);
}

static long check_and_free_slot(unsigned int index)
{
	long err;

	guard(mutex)(&lock);
	err = execute(FLASHBED_PHYSICAL_READ, &slots[index], buffer);
	if (err)
		return err;
	if (memchr_inv(buffer, index, info.unit_bytes))
		return -EILSEQ;
	return execute(FLASHBED_FREE, &slots[index], NULL);
}

static long run(void)
{
	struct flashbed_subscription subscription = { .kinds = FLASHBED_MIGRATION };
	unsigned int i;
	long err;

	err = flashbed_call(channel, FLASHBED_IOC_INFO, &info);
	if (!err)
		err = flashbed_call(channel, FLASHBED_IOC_SUBSCRIBE, &subscription);
	for (i = 0; !err && i < SLOTS + OVERWRITES; i++)
		err = write_slot(i < SLOTS ? i : i % HOT_SLOTS);
	for (i = 0; !err && i < SLOTS; i++)
		err = check_and_free_slot(i);
	return err;
}

static int __init sample_init(void)
{
	struct file *file;
	long err;

	file = bdev_file_open_by_path(device, BLK_OPEN_READ | BLK_OPEN_WRITE, NULL, NULL);
	if (IS_ERR(file))
		return PTR_ERR(file);
	channel = flashbed_open(file, notify, &migration_work);
	fput(file);
	if (IS_ERR(channel))
		return PTR_ERR(channel);

	err = run();
	/* The work uses the channel, and the channel schedules the work. */
	disable_work_sync(&migration_work);
	flashbed_close(channel);
	if (!err)
		pr_info("all data is right, after %u migrations\n", migrations);
	return err;
}

static void __exit sample_exit(void)
{
}

module_init(sample_init);
module_exit(sample_exit);
MODULE_DESCRIPTION("Sample client of flashbed's nameless writes");
MODULE_LICENSE("Dual MIT/GPL");
