// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * insmod flashbed_bench.ko device=/dev/NAME nameless=0|1
 *
 * Writes 128 MiB a page at a time, as plain bios or as nameless writes, in
 * plugs of 32 that it waits for. The two differ in nothing else. It leaves the
 * IOPS in its parameters: of the first writes, and of random overwrites once
 * the device has been turned over.
 */

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/vmalloc.h>

#include "../../rust/flashbed_bio.h"

#define UNITS	32768
#define DEPTH	32
#define ROWS	(UNITS / DEPTH)

static char *device;
static bool nameless;
static unsigned long first_iops, overwrite_iops;
module_param(device, charp, 0);
module_param(nameless, bool, 0);
module_param(first_iops, ulong, 0444);
module_param(overwrite_iops, ulong, 0444);

static struct place {
	struct bio bio;
	struct bio_vec segment;
	struct flashbed_io io;
} places[DEPTH];

static struct block_device *bdev;
static struct flashbed_channel *channel;
static struct flashbed_unit *names;
static struct folio *data;
static struct rnd_state seed;
static DECLARE_COMPLETION(batch_ended);
static atomic_t in_flight;
static blk_status_t failure;

static void end_io(struct bio *bio)
{
	if (bio->bi_status)
		failure = bio->bi_status;
	bio_uninit(bio);
	if (atomic_dec_and_test(&in_flight))
		complete(&batch_ended);
}

static void write_unit(unsigned int index, unsigned int unit, u32 subtype)
{
	struct place *place = &places[index];

	/* The flags of direct I/O, which write-back throttling leaves alone. */
	bio_init(&place->bio, bdev, &place->segment, 1, REQ_OP_WRITE | REQ_SYNC | REQ_IDLE);
	bio_add_folio_nofail(&place->bio, data, PAGE_SIZE, index * PAGE_SIZE);
	place->bio.bi_end_io = end_io;
	if (nameless) {
		place->io.subtype = subtype;
		place->io.count = 1;
		place->io.units = &names[unit];
		flashbed_submit_bio(channel, &place->bio, &place->io);
	} else {
		place->bio.bi_iter.bi_sector = unit * PAGE_SECTORS;
		submit_bio(&place->bio);
	}
}

/* Each place in a batch has its own units, so that none comes twice and plain bios hardly ever merge. */
static unsigned long write_units(u32 subtype)
{
	u64 start = ktime_get_ns();
	struct blk_plug plug;

	for (unsigned int batch = 0; batch < ROWS; batch++) {
		atomic_set(&in_flight, DEPTH);
		blk_start_plug(&plug);
		for (unsigned int index = 0; index < DEPTH; index++) {
			u32 row = subtype == FLASHBED_NAMELESS_WRITE ? batch : prandom_u32_state(&seed);

			write_unit(index, index * ROWS + row % ROWS, subtype);
		}
		blk_finish_plug(&plug);
		wait_for_completion_io(&batch_ended);
		cond_resched();
	}
	return (u64)UNITS * NSEC_PER_SEC / (ktime_get_ns() - start);
}

static int __init bench_init(void)
{
	struct file *file;

	file = bdev_file_open_by_path(device, BLK_OPEN_READ | BLK_OPEN_WRITE, NULL, NULL);
	if (IS_ERR(file))
		return PTR_ERR(file);
	bdev = file_bdev(file);
	channel = flashbed_open(file, NULL, NULL);
	fput(file);
	if (IS_ERR(channel))
		return PTR_ERR(channel);

	names = vcalloc(UNITS, sizeof(*names));
	data = folio_alloc(GFP_KERNEL | __GFP_ZERO, ilog2(DEPTH));
	if (names && data) {
		prandom_seed_state(&seed, 1);
		first_iops = write_units(FLASHBED_NAMELESS_WRITE);
		for (int pass = 0; pass < 3; pass++)
			overwrite_iops = write_units(FLASHBED_NAMELESS_OVERWRITE);
	} else {
		failure = BLK_STS_RESOURCE;
	}
	flashbed_close(channel);
	if (data)
		folio_put(data);
	vfree(names);
	return blk_status_to_errno(failure);
}

static void __exit bench_exit(void)
{
}

module_init(bench_init);
module_exit(bench_exit);
MODULE_DESCRIPTION("Measures flashbed's commands on bios beside plain bios");
MODULE_LICENSE("Dual MIT/GPL");
