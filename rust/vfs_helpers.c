// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * What the kernel's Rust bindings lack of the VFS: inline functions, macros, and
 * the structures that they leave opaque. vfs/helpers.rs declares them. No logic
 * belongs here.
 */

#include <linux/blkdev.h>
#include <linux/crc32.h>
#include <linux/filelock.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/highmem.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>
#include <linux/statfs.h>
#include <linux/uio.h>
#include <linux/workqueue.h>
#include <linux/writeback.h>

/* Only Rust calls these, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

const size_t nwfs_thread_size = THREAD_SIZE;
const gfp_t nwfs_gfp_nofail = __GFP_NOFAIL;
const int nwfs_iocb_nowait = IOCB_NOWAIT;
const unsigned int nwfs_sb_rdonly = SB_RDONLY;
const unsigned int nwfs_sb_silent = SB_SILENT;

/* The task */

unsigned int nwfs_memalloc_nofs_save(void)
{
	return memalloc_nofs_save();
}

void nwfs_memalloc_nofs_restore(unsigned int flags)
{
	memalloc_nofs_restore(flags);
}

void **nwfs_journal_info(void)
{
	return &current->journal_info;
}

void nwfs_cond_resched(void)
{
	cond_resched();
}

void nwfs_memalloc_retry_wait(void)
{
	memalloc_retry_wait(GFP_NOFS);
}

size_t nwfs_stack_left(void)
{
	return __builtin_frame_address(0) - task_stack_page(current);
}

/* The task stays runnable. Nothing else that is exported hands its plug to kblockd. */
void nwfs_flush_plug_async(void)
{
	io_schedule();
}

bool nwfs_fatal_signal_pending(void)
{
	return fatal_signal_pending(current);
}

u32 nwfs_crc32(u32 crc, const u8 *bytes, size_t len)
{
	return crc32_le(crc, bytes, len);
}

/* Only current_time() gives modules the clock of the VFS, and it wants an inode. */
struct timespec64 nwfs_current_time(void)
{
	static struct super_block sb = {
		.s_time_gran = 1,
		.s_time_min = TIME64_MIN,
		.s_time_max = TIME64_MAX,
	};
	static struct inode inode = { .i_sb = &sb };

	return current_time(&inode);
}

/* Work */

struct workqueue_struct *nwfs_alloc_rescued_workqueue(const char *name)
{
	return alloc_ordered_workqueue("nwfs/%.26s", WQ_MEM_RECLAIM, name);
}

struct workqueue_struct *nwfs_alloc_unbound_workqueue(const char *name)
{
	return alloc_workqueue("nwfs-dio/%.22s", WQ_UNBOUND, 0, name);
}

void nwfs_init_work(struct work_struct *work, work_func_t function)
{
	INIT_WORK(work, function);
}

void nwfs_init_delayed_work(struct delayed_work *work, work_func_t function)
{
	INIT_DELAYED_WORK(work, function);
}

/* Mounting */

struct module *nwfs_this_module(void)
{
	return THIS_MODULE;
}

/* vfs/mount.rs has the same structure. */
struct nwfs_context_operations {
	int (*get_tree)(struct fs_context *fc);
	int (*reconfigure)(struct fs_context *fc);
};

static int nwfs_get_tree(struct fs_context *fc)
{
	return ((const struct nwfs_context_operations *)fc->fs_private)->get_tree(fc);
}

static int nwfs_reconfigure(struct fs_context *fc)
{
	return ((const struct nwfs_context_operations *)fc->fs_private)->reconfigure(fc);
}

void nwfs_init_fs_context(struct fs_context *fc, struct nwfs_context_operations *operations)
{
	static const struct fs_context_operations ops = {
		.get_tree = nwfs_get_tree,
		.reconfigure = nwfs_reconfigure,
	};

	fc->fs_private = operations;
	fc->ops = &ops;
}

const char *nwfs_context_source(struct fs_context *fc)
{
	return fc->source;
}

struct super_block *nwfs_context_super(struct fs_context *fc)
{
	return fc->root->d_sb;
}

unsigned int nwfs_context_flags(struct fs_context *fc)
{
	return fc->sb_flags;
}

unsigned int nwfs_context_flags_mask(struct fs_context *fc)
{
	return fc->sb_flags_mask;
}

void nwfs_context_error(struct fs_context *fc, const char *text)
{
	errorfc(fc, "%s", text);
}

int nwfs_try_flock_shared(struct file *file)
{
	struct file_lock lock;

	locks_init_lock(&lock);
	lock.c.flc_file = file;
	lock.c.flc_owner = file;
	lock.c.flc_pid = current->tgid;
	lock.c.flc_flags = FL_FLOCK;
	lock.c.flc_type = F_RDLCK;
	lock.fl_end = OFFSET_MAX;
	return locks_lock_file_wait(file, &lock);
}

u64 nwfs_bdev_nr_bytes(struct block_device *bdev)
{
	return bdev_nr_bytes(bdev);
}

bool nwfs_bdev_is_partition(struct block_device *bdev)
{
	return bdev_is_partition(bdev);
}

bool nwfs_bdev_is_zoned(struct block_device *bdev)
{
	return bdev_is_zoned(bdev);
}

unsigned int nwfs_bdev_max_discard_sectors(struct block_device *bdev)
{
	return bdev_max_discard_sectors(bdev);
}

/* vfs/superblock.rs has the same structure. */
struct nwfs_statistics {
	u64 blocks, free_blocks, files, free_files, identity, max_name;
};

void nwfs_fill_statfs(struct kstatfs *buf, struct super_block *sb, const struct nwfs_statistics *from)
{
	buf->f_type = sb->s_magic;
	buf->f_bsize = sb->s_blocksize;
	buf->f_blocks = from->blocks;
	buf->f_bfree = from->free_blocks;
	buf->f_bavail = from->free_blocks;
	buf->f_files = from->files;
	buf->f_ffree = from->free_files;
	buf->f_fsid = u64_to_fsid(from->identity);
	buf->f_namelen = from->max_name;
}

void nwfs_sb_start_pagefault(struct super_block *sb)
{
	sb_start_pagefault(sb);
}

void nwfs_sb_end_pagefault(struct super_block *sb)
{
	sb_end_pagefault(sb);
}

void nwfs_sb_start_intwrite(struct super_block *sb)
{
	sb_start_intwrite(sb);
}

bool nwfs_sb_start_intwrite_trylock(struct super_block *sb)
{
	return sb_start_intwrite_trylock(sb);
}

void nwfs_sb_end_intwrite(struct super_block *sb)
{
	sb_end_intwrite(sb);
}

/* Inodes and dentries */

bool nwfs_inode_is_new(struct inode *inode)
{
	return inode_state_read_once(inode) & I_NEW;
}

void nwfs_set_fop(struct inode *inode, const struct file_operations *fop)
{
	inode->i_fop = fop;
}

unsigned int nwfs_nlink(struct inode *inode)
{
	return inode->i_nlink;
}

loff_t nwfs_i_size_read(struct inode *inode)
{
	return i_size_read(inode);
}

void nwfs_i_size_write(struct inode *inode, loff_t size)
{
	i_size_write(inode, size);
}

void nwfs_get_times(struct inode *inode, struct timespec64 times[3])
{
	times[0] = inode_get_atime(inode);
	times[1] = inode_get_mtime(inode);
	times[2] = inode_get_ctime(inode);
}

void nwfs_set_atime(struct inode *inode, struct timespec64 time)
{
	inode_set_atime_to_ts(inode, time);
}

void nwfs_set_mtime(struct inode *inode, struct timespec64 time)
{
	inode_set_mtime_to_ts(inode, time);
}

void nwfs_inode_dio_begin(struct inode *inode)
{
	inode_dio_begin(inode);
}

void nwfs_inode_dio_end(struct inode *inode)
{
	inode_dio_end(inode);
}

u32 nwfs_encode_dev(dev_t dev)
{
	return new_encode_dev(dev);
}

dev_t nwfs_decode_dev(u32 dev)
{
	return new_decode_dev(dev);
}

const u8 *nwfs_dentry_name(struct dentry *dentry, size_t *len)
{
	*len = dentry->d_name.len;
	return dentry->d_name.name;
}

/* Files */

void nwfs_allow_direct_and_nowait_io(struct file *file)
{
	file->f_mode |= FMODE_CAN_ODIRECT | FMODE_NOWAIT;
}

bool nwfs_iocb_is_dsync(const struct kiocb *iocb)
{
	return iocb_is_dsync(iocb);
}

void nwfs_file_accessed(struct file *file)
{
	file_accessed(file);
}

ssize_t nwfs_generic_write_sync(struct kiocb *iocb, ssize_t count)
{
	return generic_write_sync(iocb, count);
}

bool nwfs_dir_emit(struct dir_context *ctx, const u8 *name, int len, u64 ino, umode_t mode)
{
	return dir_emit(ctx, (const char *)name, len, ino, fs_umode_to_dtype(mode));
}

size_t nwfs_iov_iter_count(const struct iov_iter *iter)
{
	return iov_iter_count(iter);
}

bool nwfs_iov_iter_extract_will_pin(const struct iov_iter *iter)
{
	return iov_iter_extract_will_pin(iter);
}

struct file *nwfs_fault_file(struct vm_fault *vmf)
{
	return vmf->vma->vm_file;
}

/* Folios */

struct folio *nwfs_page_folio(struct page *page)
{
	return page_folio(page);
}

size_t nwfs_page_offset_in_folio(struct page *page)
{
	return folio_page_idx(page_folio(page), page) * PAGE_SIZE;
}

void nwfs_zero_page(struct page *page, unsigned int start, unsigned int end)
{
	zero_user_segment(page, start, end);
}

void nwfs_folio_lock(struct folio *folio)
{
	folio_lock(folio);
}

void nwfs_folio_get(struct folio *folio)
{
	folio_get(folio);
}

void nwfs_folio_put(struct folio *folio)
{
	folio_put(folio);
}

pgoff_t nwfs_folio_index(struct folio *folio)
{
	return folio->index;
}

struct address_space *nwfs_folio_mapping(struct folio *folio)
{
	return folio->mapping;
}

bool nwfs_folio_test_uptodate(struct folio *folio)
{
	return folio_test_uptodate(folio);
}

bool nwfs_folio_test_dirty(struct folio *folio)
{
	return folio_test_dirty(folio);
}

void nwfs_folio_mark_uptodate(struct folio *folio)
{
	folio_mark_uptodate(folio);
}

struct folio *nwfs_grab_folio(struct address_space *mapping, pgoff_t index)
{
	return __filemap_get_folio(mapping, index, FGP_WRITEBEGIN, mapping_gfp_mask(mapping));
}

struct folio *nwfs_lock_folio(struct address_space *mapping, pgoff_t index)
{
	return filemap_lock_folio(mapping, index);
}

struct folio *nwfs_readahead_folio(struct readahead_control *control)
{
	return __readahead_folio(control);
}

void nwfs_mapping_set_error(struct address_space *mapping, int error)
{
	mapping_set_error(mapping, error);
}
