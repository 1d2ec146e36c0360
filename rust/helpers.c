// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * The macros and inline functions that the kernel's Rust bindings lack, and the exports.
 * helpers.rs declares them. No logic belongs here.
 */

#include <linux/anon_inodes.h>
#include <linux/blk-mq.h>
#include <linux/delay.h>
#include <linux/errseq.h>
#include <linux/export.h>
#include <linux/highmem.h>
#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/poll.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "flashbed.h"

/* Only Rust calls these, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

/* Running out must fail a request, not hang it or wake the OOM killer. */
#define FLASHBED_GFP (GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

const blk_features_t flashbed_write_cache_feature = BLK_FEAT_WRITE_CACHE;
const blk_features_t flashbed_fua_feature = BLK_FEAT_FUA;
const blk_features_t flashbed_atomic_writes_feature = BLK_FEAT_ATOMIC_WRITES;
const blk_features_t flashbed_zoned_feature = BLK_FEAT_ZONED;
const blk_mq_req_flags_t flashbed_request_nowait = BLK_MQ_REQ_NOWAIT;
const blk_mq_req_flags_t flashbed_request_reserved = BLK_MQ_REQ_RESERVED;
const bool flashbed_has_dcache_aliases = ARCH_IMPLEMENTS_FLUSH_DCACHE_PAGE;

/* Its binding differs between Linux 7.2 and 7.3. */
const enum hrtimer_restart flashbed_no_restart = HRTIMER_NORESTART;

void *flashbed_kvmalloc(size_t size)
{
	return kvmalloc(size, FLASHBED_GFP);
}

void *flashbed_kvmalloc_nofail(size_t size)
{
	return kvmalloc(size, GFP_KERNEL | __GFP_NOFAIL);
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

void flashbed_copy_page(void *to, const void *from)
{
	copy_page(to, (void *)from);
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

void flashbed_fs_reclaim_acquire(void)
{
	fs_reclaim_acquire(GFP_KERNEL);
}

void flashbed_fs_reclaim_release(void)
{
	fs_reclaim_release(GFP_KERNEL);
}

void flashbed_usleep(unsigned long us)
{
	usleep_range(us, us);
}

bool flashbed_cpu_is_idle(void)
{
	return is_idle_task(current);
}

/* With a rescuer, since requests that reclaim waits for may wait for it. */
struct workqueue_struct *flashbed_alloc_workqueue(const char *name)
{
	return alloc_ordered_workqueue("fb/%s", WQ_MEM_RECLAIM, name);
}

void flashbed_init_delayed_work(struct delayed_work *work, work_func_t function)
{
	INIT_DELAYED_WORK(work, function);
}

void flashbed_mod_delayed_work(struct workqueue_struct *queue, struct delayed_work *work,
			       unsigned long delay)
{
	mod_delayed_work(queue, work, delay);
}

void flashbed_schedule_delayed_work(struct delayed_work *work, unsigned long delay)
{
	schedule_delayed_work(work, delay);
}

void flashbed_init_work(struct work_struct *work, work_func_t function)
{
	INIT_WORK(work, function);
}

void flashbed_schedule_work(struct work_struct *work)
{
	schedule_work(work);
}

/* What set_disk_ro() does to the flag. Returns whether that has changed. */
bool flashbed_change_disk_ro(struct gendisk *disk, bool read_only)
{
	return read_only ? !test_and_set_bit(GD_READ_ONLY, &disk->state) :
			   test_and_clear_bit(GD_READ_ONLY, &disk->state);
}

/* The uevent that it then sends. */
void flashbed_disk_ro_uevent(struct gendisk *disk)
{
	char *variables[] = { test_bit(GD_READ_ONLY, &disk->state) ? "DISK_RO=1" : "DISK_RO=0", NULL };

	kobject_uevent_env(&disk_to_dev(disk)->kobj, KOBJ_CHANGE, variables);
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

struct request *flashbed_rq_list_pop(struct rq_list *list)
{
	return rq_list_pop(list);
}

void flashbed_rq_flush_dcache(struct request *request)
{
	struct req_iterator iter;
	struct bio_vec segment;

	if (bio_has_data(request->bio))
		rq_for_each_segment(segment, request, iter)
			flush_dcache_page(segment.bv_page);
}

/* An error that has been seen is reported only to the files that were open by then. */
void flashbed_forget_write_errors(struct gendisk *disk)
{
	struct block_device *part;
	unsigned long index;

	guard(rcu)();
	xa_for_each(&disk->part_tbl, index, part) {
		errseq_t since = 0;

		errseq_check_and_advance(&part->bd_mapping->wb_err, &since);
		filemap_check_errors(part->bd_mapping);
	}
}

/* Returns the first segment that iter has left of bio, and moves iter past it. */
void *flashbed_next_segment(struct bio *bio, struct bvec_iter *iter, size_t *len)
{
	struct bio_vec segment = mp_bvec_iter_bvec(bio->bi_io_vec, *iter);

	bio_advance_iter_single(bio, iter, segment.bv_len);
	*len = segment.bv_len;
	return bvec_virt(&segment);
}

/*
 * Has the block layer ask the driver for each report until all zones are reset,
 * as it does once zone append has been used. That does not suffice if it
 * emulates zone append, so it returns false then.
 */
bool flashbed_bypass_zone_cache(struct gendisk *disk)
{
#ifdef GD_ZONE_APPEND_USED
	if (!bdev_emulates_zone_append(disk->part0)) {
		set_bit(GD_ZONE_APPEND_USED, &disk->state);
		return true;
	}
#endif
	return false;
}

void flashbed_set_zone_condition(struct gendisk *disk, sector_t sector, u8 condition)
{
#ifdef CONFIG_BLK_DEV_ZONED
	guard(rcu)();
	u8 *conditions = rcu_dereference(disk->zones_cond);

	if (conditions && sector < get_capacity(disk))
		conditions[disk_zone_no(disk, sector)] = condition;
#endif
}

static int submit_marked(struct gendisk *disk, enum req_op op, sector_t sector)
{
	struct bio bio;
	int error;

	bio_init(&bio, disk->part0, NULL, 0, op | REQ_SYNC | REQ_DRV);
	bio.bi_iter.bi_sector = sector;
	error = submit_bio_wait(&bio);
	bio_uninit(&bio);
	return error;
}

int flashbed_submit_marked_zone_reset(struct gendisk *disk, sector_t sector)
{
	if (sector >= get_capacity(disk))
		return -EINVAL;
	return submit_marked(disk, REQ_OP_ZONE_RESET, bdev_zone_start(disk->part0, sector));
}

int flashbed_submit_marked_reset(struct gendisk *disk)
{
	int error = submit_marked(disk, REQ_OP_ZONE_RESET_ALL, 0);

#ifdef CONFIG_BLK_DEV_ZONED
	/*
	 * The write plug that revalidation makes for a part-written zone takes its
	 * condition from here, and would show the zone as empty in cached reports.
	 */
	scoped_guard(rcu) {
		u8 *conditions = rcu_dereference(disk->zones_cond);

		for (unsigned int zone = 0; !error && conditions && zone < disk->nr_zones; zone++)
			if (conditions[zone] == BLK_ZONE_COND_EMPTY)
				conditions[zone] = BLK_ZONE_COND_ACTIVE;
	}
#endif
	return error;
}

void flashbed_init_waitqueue_head(struct wait_queue_head *queue)
{
	init_waitqueue_head(queue);
}

void flashbed_wake_up_all(struct wait_queue_head *queue)
{
	wake_up_all(queue);
}

int flashbed_wait_interruptible(struct wait_queue_head *queue, const u32 *count, u32 seen)
{
	return wait_event_interruptible(*queue, smp_load_acquire(count) != seen);
}

/* wait_event_killable_timeout(), but freezable; UNSAFE, since a kernel caller may hold locks. */
long flashbed_wait_killable(struct wait_queue_head *queue, const u32 *count, u32 seen, u32 ms)
{
	might_sleep();
	return ___wait_event(*queue, ___wait_cond_timeout(smp_load_acquire(count) != seen),
			     (TASK_KILLABLE | TASK_FREEZABLE_UNSAFE), 0, msecs_to_jiffies(ms),
			     __ret = schedule_timeout(__ret));
}

void flashbed_poll_wait(struct file *file, struct wait_queue_head *queue, poll_table *table)
{
	poll_wait(file, queue, table);
}

int flashbed_anon_inode_getfd(const struct file_operations *operations, void *data)
{
	return anon_inode_getfd("[flashbed]", operations, data, O_RDWR | O_CLOEXEC);
}

bool flashbed_file_is_readable(struct file *file)
{
	return file->f_mode & FMODE_READ;
}

bool flashbed_file_is_writable(struct file *file)
{
	return file->f_mode & FMODE_WRITE;
}

bool flashbed_file_is_regular(struct file *file)
{
	return S_ISREG(file_inode(file)->i_mode);
}

bool flashbed_file_is_in_configfs(struct file *file)
{
	return !strcmp(file_inode(file)->i_sb->s_type->name, "configfs");
}

bool flashbed_file_is_block(struct file *file)
{
	return S_ISBLK(file_inode(file)->i_mode);
}

struct file *flashbed_bdev_reopen(struct block_device *bdev, blk_mode_t mode)
{
	mode &= BLK_OPEN_READ | BLK_OPEN_WRITE | BLK_OPEN_WRITE_IOCTL;
	return bdev_file_open_by_dev(bdev->bd_dev, mode, NULL, NULL);
}

bool flashbed_bdev_read_only(struct block_device *bdev)
{
	return bdev_read_only(bdev);
}

bool flashbed_bdev_is_partition(struct block_device *bdev)
{
	return bdev_is_partition(bdev);
}

/* export.rs defines these. */
EXPORT_SYMBOL_GPL(flashbed_open);
EXPORT_SYMBOL_GPL(flashbed_call);
EXPORT_SYMBOL_GPL(flashbed_close);
