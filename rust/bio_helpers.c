// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * What commands on bios need of the kernel's macros and inline functions, and
 * their exports. block/accounting.rs, block/bio.rs and gate.rs declare
 * the helpers.
 */

#include <linux/blk-mq.h>
#include <linux/completion.h>
#include <linux/export.h>
#include <linux/highmem.h>
#include <linux/part_stat.h>
#include <linux/wait_bit.h>

#include "flashbed_bio.h"

/* Only Rust calls the helpers, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

/* bio_abi.rs asserts the same. */
static_assert(sizeof(struct flashbed_io) == 144);

void flashbed_wait_for_change(u64 *word, u64 seen)
{
	wait_var_event(word, smp_load_acquire(word) != seen);
}

/* blk_flush_plug() is not for modules. */
void flashbed_flush_plug(void)
{
	struct blk_plug *plug = current->plug;

	if (plug) {
		blk_finish_plug(plug);
		blk_start_plug(plug);
	}
}

void flashbed_bio_flush_dcache(struct bio *bio)
{
	struct bvec_iter iter;
	struct bio_vec segment;

	bio_for_each_segment(segment, bio, iter)
		flush_dcache_page(segment.bv_page);
}

const blk_features_t flashbed_feature_io_stat = BLK_FEAT_IO_STAT;

/* Only a whole disk has that column. */
void flashbed_count_flush(struct block_device *bdev, unsigned long start)
{
	struct block_device *whole = bdev_whole(bdev);

	part_stat_lock();
	part_stat_inc(whole, ios[STAT_FLUSH]);
	part_stat_add(whole, nsecs[STAT_FLUSH], jiffies_to_nsecs(jiffies - start));
	part_stat_unlock();
}

static void complete_bio(struct bio *bio)
{
	complete(bio->bi_private);
}

int flashbed_submit_bio_wait(struct flashbed_channel *channel, struct bio *bio,
			     struct flashbed_io *io)
{
	DECLARE_COMPLETION_ONSTACK(done);

	bio->bi_private = &done;
	bio->bi_end_io = complete_bio;
	flashbed_submit_bio(channel, bio, io);
	wait_for_completion_io(&done);
	return io->status;
}
EXPORT_SYMBOL_GPL(flashbed_submit_bio_wait);

/* export.rs defines these. */
EXPORT_SYMBOL_GPL(flashbed_submit_bio);
EXPORT_SYMBOL_GPL(flashbed_listen);
EXPORT_SYMBOL_GPL(flashbed_unlisten);
