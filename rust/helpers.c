// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * The macros and inline functions that the kernel's Rust bindings lack.
 * helpers.rs declares them. No logic belongs here.
 */

#include <linux/blk-mq.h>
#include <linux/mm.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

/* Only Rust calls these, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

/* Running out must fail a request, not hang it or wake the OOM killer. */
#define FLASHBED_GFP (GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

const blk_features_t flashbed_write_cache_features = BLK_FEAT_WRITE_CACHE | BLK_FEAT_FUA;

void *flashbed_kvmalloc(size_t size)
{
	return kvmalloc(size, FLASHBED_GFP);
}

struct page *flashbed_alloc_zeroed_page(void)
{
	return alloc_page(FLASHBED_GFP | __GFP_ZERO);
}

void flashbed_get_page(struct page *page)
{
	get_page(page);
}

void flashbed_put_page(struct page *page)
{
	put_page(page);
}

int flashbed_page_ref_count(struct page *page)
{
	return page_ref_count(page);
}

void *flashbed_page_address(struct page *page)
{
	return page_address(page);
}

unsigned long flashbed_totalram_pages(void)
{
	return totalram_pages();
}

unsigned int flashbed_memalloc_noio_save(void)
{
	return memalloc_noio_save();
}

void flashbed_memalloc_noio_restore(unsigned int flags)
{
	memalloc_noio_restore(flags);
}

unsigned int flashbed_nr_cpu_ids(void)
{
	return nr_cpu_ids;
}

const struct class *flashbed_disk_class(struct gendisk *disk)
{
	return disk_to_dev(disk)->class;
}

unsigned int flashbed_disk_openers(struct gendisk *disk)
{
	return disk_openers(disk);
}

void flashbed_lock_opens(struct gendisk *disk)
{
	mutex_lock(&disk->open_mutex);
}

void flashbed_unlock_opens(struct gendisk *disk)
{
	mutex_unlock(&disk->open_mutex);
}

void flashbed_sysfs_attr_init(struct attribute *attr)
{
	sysfs_attr_init(attr);
}

/* Returns the first segment that iter has left of bio, and moves iter past it. */
void *flashbed_next_segment(struct bio *bio, struct bvec_iter *iter, size_t *len)
{
	struct bio_vec segment = mp_bvec_iter_bvec(bio->bi_io_vec, *iter);

	bio_advance_iter_single(bio, iter, segment.bv_len);
	*len = segment.bv_len;
	return bvec_virt(&segment);
}
