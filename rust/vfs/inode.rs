// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file in memory: `struct inode`, and its page cache as a whole.

use super::{helpers, superblock::mounted, LockedFolio, SuperBlock};
use core::{
    mem::ManuallyDrop,
    ops::{Deref, Range},
};
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    page::PAGE_SHIFT,
    prelude::*,
    sync::atomic::Atomic,
    types::{Opaque, ScopeGuard},
};

pub(crate) type Timespec = bindings::timespec64;

/// What the VFS keeps of an inode.
#[derive(Clone, Copy)]
pub(crate) struct Stat {
    pub(crate) mode: u32,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) links: u32,
    /// As `stat` gives it.
    pub(crate) device: u32,
    pub(crate) size: u64,
    pub(crate) accessed: Timespec,
    pub(crate) modified: Timespec,
    pub(crate) changed: Timespec,
}

/// Owners are plain numbers, since only the initial user namespace can mount.
///
/// # Invariants
///
/// It belongs to a [`SuperBlock`] that has its `s_fs_info`.
#[repr(transparent)]
pub(crate) struct Inode(Opaque<bindings::inode>);

/// The last byte of `bytes`, as the page cache's functions take it.
fn last(bytes: &Range<u64>) -> i64 {
    bytes.end.saturating_sub(1).try_into().unwrap_or(i64::MAX)
}

impl Inode {
    /// # Safety
    ///
    /// `inode` is as the invariants say, and outlives `'a`.
    pub(super) unsafe fn from_raw<'a>(inode: *mut bindings::inode) -> &'a Self {
        // SAFETY: By this function's requirements.
        unsafe { &*inode.cast() }
    }

    /// # Safety
    ///
    /// The same, and its file system is a `T`.
    pub(super) unsafe fn with_fs<'a, T>(inode: *mut bindings::inode) -> (&'a T, &'a Self) {
        // SAFETY: By this function's requirements.
        unsafe { (mounted((*inode).i_sb), Self::from_raw(inode)) }
    }

    pub(super) fn raw(&self) -> *mut bindings::inode {
        self.0.get()
    }

    pub(super) fn mapping(&self) -> *mut bindings::address_space {
        // SAFETY: The inode is alive.
        unsafe { &raw mut (*self.raw()).i_data }
    }

    /// Whether it got past [`NewInode`] or a failed read.
    pub(super) fn is_filled(&self) -> bool {
        // SAFETY: The inode is alive.
        self.number() != 0 && !unsafe { bindings::is_bad_inode(self.raw()) }
    }

    pub(crate) fn superblock(&self) -> &SuperBlock {
        // SAFETY: By the invariants.
        unsafe { SuperBlock::from_raw((*self.raw()).i_sb) }
    }

    pub(crate) fn number(&self) -> u32 {
        // SAFETY: The inode is alive, and its number does not change while it is shared.
        unsafe { (*self.raw()).i_ino as u32 }
    }

    /// A word for the file system, which starts as 0.
    pub(crate) fn private(&self) -> &Atomic<usize> {
        // SAFETY: The VFS clears `i_private`, and then leaves it alone.
        unsafe { Atomic::from_ptr((&raw mut (*self.raw()).i_private).cast()) }
    }

    pub(crate) fn size(&self) -> u64 {
        // SAFETY: The inode is alive.
        unsafe { helpers::nwfs_i_size_read(self.raw()) as u64 }
    }

    /// The caller has the inode locked.
    pub(crate) fn set_size(&self, size: u64) {
        // SAFETY: The inode is alive, and the size is one word.
        unsafe { helpers::nwfs_i_size_write(self.raw(), size as i64) };
    }

    pub(crate) fn links(&self) -> u32 {
        // SAFETY: The inode is alive.
        unsafe { helpers::nwfs_nlink(self.raw()) }
    }

    /// One of the `S_IF` constants.
    pub(crate) fn file_type(&self) -> u32 {
        // SAFETY: The inode is alive.
        u32::from(unsafe { (&raw const (*self.raw()).i_mode).read_volatile() }) & bindings::S_IFMT
    }

    pub(crate) fn stat(&self) -> Stat {
        let (raw, mut times) = (self.raw(), [Timespec::default(); 3]);
        // SAFETY: The inode is alive. As in `generic_fillattr`, the fields are read without a lock.
        unsafe {
            helpers::nwfs_get_times(raw, &mut times);
            let [accessed, modified, changed] = times;
            Stat {
                mode: (&raw const (*raw).i_mode).read_volatile().into(),
                uid: (&raw const (*raw).i_uid.val).read_volatile(),
                gid: (&raw const (*raw).i_gid.val).read_volatile(),
                links: self.links(),
                device: helpers::nwfs_encode_dev((*raw).i_rdev),
                size: self.size(),
                accessed,
                modified,
                changed,
            }
        }
    }

    /// Takes over what a change of names does to an inode: its links and the time of the change, and
    /// for a directory its size and the time of its modification.
    pub(crate) fn relink(&self, stat: &Stat) {
        // SAFETY: The inode is alive.
        unsafe {
            bindings::set_nlink(self.raw(), stat.links);
            bindings::inode_set_ctime_to_ts(self.raw(), stat.changed);
            if self.file_type() == bindings::S_IFDIR {
                helpers::nwfs_set_mtime(self.raw(), stat.modified);
                self.set_size(stat.size);
            }
        }
    }

    /// Whether each change must be durable at once, by the mount option `sync` or, for a directory, `dirsync`.
    pub(crate) fn is_synchronous(&self) -> bool {
        // SAFETY: The inode is alive.
        unsafe { bindings::inode_needs_sync(self.raw()) != 0 }
    }

    /// Takes `i_rwsem` until the guard is dropped.
    pub(crate) fn lock(&self) -> impl Sized + '_ {
        // SAFETY: The inode outlives the guard.
        unsafe { write_lock(&raw mut (*self.raw()).i_rwsem) }
    }

    pub(crate) fn try_lock(&self) -> Option<impl Sized + '_> {
        // SAFETY: The inode outlives the guard.
        let lock = unsafe { &raw mut (*self.raw()).i_rwsem };
        // SAFETY: As above.
        let is_taken = unsafe { bindings::down_write_trylock(lock) } != 0;
        // SAFETY: This task has just taken it.
        is_taken.then(|| ScopeGuard::new(move || unsafe { bindings::up_write(lock) }))
    }

    pub(crate) fn lock_shared(&self) -> SharedLock<'_> {
        // SAFETY: The inode is alive.
        unsafe { bindings::down_read(&raw mut (*self.raw()).i_rwsem) };
        // INVARIANT: It has just been taken.
        SharedLock(self)
    }

    pub(crate) fn try_lock_shared(&self) -> Option<SharedLock<'_>> {
        // SAFETY: The inode is alive.
        let is_taken = unsafe { bindings::down_read_trylock(&raw mut (*self.raw()).i_rwsem) } != 0;
        // INVARIANT: It has just been taken.
        is_taken.then(|| SharedLock(self))
    }

    /// Keeps reads and faults from adding pages, until the guard is dropped.
    pub(crate) fn lock_invalidation(&self) -> impl Sized + '_ {
        // SAFETY: The inode outlives the guard.
        unsafe { write_lock(&raw mut (*self.mapping()).invalidate_lock) }
    }

    /// The caller has the inode locked, so that no more starts.
    pub(crate) fn wait_for_direct_io(&self) {
        // SAFETY: The inode is alive.
        unsafe { bindings::inode_dio_wait(self.raw()) };
    }

    /// Gives `EFBIG` if the file or the task may not have that `size`.
    pub(crate) fn check_size(&self, size: u64) -> Result {
        // SAFETY: The inode is alive.
        to_result(unsafe { bindings::inode_newsize_ok(self.raw(), size as i64) })
    }

    /// Sets the size, and drops the pages past it.
    pub(crate) fn truncate_pages(&self, size: u64) {
        // SAFETY: The inode is alive.
        unsafe { bindings::truncate_setsize(self.raw(), size as i64) };
    }

    /// Drops the pages in `bytes`, dirty or not.
    pub(crate) fn discard_pages(&self, bytes: Range<u64>) {
        // SAFETY: The inode is alive.
        unsafe { bindings::truncate_pagecache_range(self.raw(), bytes.start as i64, last(&bytes)) };
    }

    fn has_any_page(&self) -> bool {
        // SAFETY: The inode is alive. The kernel reads the count without a lock too.
        unsafe { (&raw const (*self.mapping()).nrpages).read_volatile() != 0 }
    }

    /// Whether `bytes` touches a page in the cache.
    pub(crate) fn has_pages(&self, bytes: Range<u64>) -> bool {
        let (first, last) = (bytes.start as i64, last(&bytes));
        self.has_any_page()
            // SAFETY: The inode is alive.
            && unsafe { bindings::filemap_range_has_page(self.mapping(), first, last) }
    }

    /// Drops the clean pages that `bytes` touches.
    pub(crate) fn invalidate_pages(&self, bytes: Range<u64>) -> Result {
        if !self.has_any_page() {
            return Ok(());
        }
        let [first, last] =
            [bytes.start, last(&bytes) as u64].map(|byte| (byte >> PAGE_SHIFT) as c_ulong);
        // SAFETY: The inode is alive.
        to_result(unsafe { bindings::invalidate_inode_pages2_range(self.mapping(), first, last) })
    }

    /// Starts to write the dirty pages in `bytes`.
    pub(crate) fn start_writeback(&self, bytes: Range<u64>) -> Result {
        // SAFETY: The inode is alive.
        to_result(unsafe {
            bindings::filemap_fdatawrite_range(self.mapping(), bytes.start as i64, last(&bytes))
        })
    }

    /// The same, and waits for them.
    pub(crate) fn write_and_wait(&self, bytes: Range<u64>) -> Result {
        // SAFETY: The inode is alive.
        to_result(unsafe {
            bindings::filemap_write_and_wait_range(self.mapping(), bytes.start as i64, last(&bytes))
        })
    }

    /// Makes a task that dirties many pages wait for write-back.
    pub(crate) fn throttle(&self) {
        // SAFETY: The inode is alive.
        unsafe { bindings::balance_dirty_pages_ratelimited(self.mapping()) };
    }

    /// The page `index`, which is added if it is not cached.
    pub(crate) fn grab_folio(&self, index: u64) -> Result<LockedFolio> {
        // SAFETY: The inode is alive, and the folio comes locked and with a reference.
        unsafe {
            let folio = from_err_ptr(helpers::nwfs_grab_folio(self.mapping(), index as c_ulong))?;
            Ok(LockedFolio::from_raw(folio))
        }
    }

    /// The page `index`, if it is cached.
    pub(crate) fn cached_folio(&self, index: u64) -> Option<LockedFolio> {
        // SAFETY: The inode is alive, and the folio comes locked and with a reference.
        unsafe {
            let folio = from_err_ptr(helpers::nwfs_lock_folio(self.mapping(), index as c_ulong));
            Some(LockedFolio::from_raw(folio.ok()?))
        }
    }

    /// # Safety
    ///
    /// The inode is new, and nothing else uses it.
    unsafe fn fill(&self, stat: &Stat) -> Result {
        let (raw, tables) = (self.raw(), self.superblock().common()?.tables);
        // SAFETY: By this function's requirements.
        unsafe {
            (*raw).i_mode = stat.mode as bindings::umode_t;
            ((*raw).i_uid.val, (*raw).i_gid.val) = (stat.uid, stat.gid);
            helpers::nwfs_set_atime(raw, stat.accessed);
            helpers::nwfs_set_mtime(raw, stat.modified);
            self.set_size(stat.size);
            self.relink(stat);
            (*raw).i_op = &tables.other;
            match self.file_type() {
                bindings::S_IFREG => {
                    helpers::nwfs_set_fop(raw, &tables.open_file);
                    (*self.mapping()).a_ops = &tables.address_space;
                }
                bindings::S_IFDIR => {
                    (*raw).i_op = &tables.directory;
                    helpers::nwfs_set_fop(raw, &tables.open_directory);
                }
                bindings::S_IFLNK => (*raw).i_op = &tables.symlink,
                _ => bindings::init_special_inode(
                    raw,
                    (*raw).i_mode,
                    helpers::nwfs_decode_dev(stat.device),
                ),
            }
        }
        Ok(())
    }
}

/// # Safety
///
/// `lock` outlives the guard.
unsafe fn write_lock(lock: *mut bindings::rw_semaphore) -> impl Sized {
    // SAFETY: By this function's requirements.
    unsafe { bindings::down_write(lock) };
    // SAFETY: This task has just taken it.
    ScopeGuard::new(move || unsafe { bindings::up_write(lock) })
}

/// # Invariants
///
/// This task holds the inode's `i_rwsem` for reading.
pub(crate) struct SharedLock<'a>(&'a Inode);

impl Drop for SharedLock<'_> {
    fn drop(&mut self) {
        // SAFETY: By the invariants.
        unsafe { bindings::up_read(&raw mut (*self.0.raw()).i_rwsem) };
    }
}

/// A counted reference.
pub(crate) struct InodeRef<'a>(&'a Inode);

impl<'a> InodeRef<'a> {
    /// Finds the inode `number` in memory, or else has `read` describe it.
    pub(crate) fn get(
        sb: &'a SuperBlock,
        number: u32,
        read: impl FnOnce() -> Result<Stat>,
    ) -> Result<Self> {
        sb.common()?;
        // SAFETY: The superblock has its info. A new inode is ours until it is unlocked, or given up.
        unsafe {
            let raw = bindings::iget_locked(sb.raw(), number.into());
            if raw.is_null() {
                return Err(ENOMEM);
            }
            let inode = Inode::from_raw(raw);
            if helpers::nwfs_inode_is_new(raw) {
                let filled = read().and_then(|stat| inode.fill(&stat));
                filled.inspect_err(|_| bindings::iget_failed(raw))?;
                bindings::unlock_new_inode(raw);
            }
            Ok(Self(inode))
        }
    }
}

impl Deref for InodeRef<'_> {
    type Target = Inode;

    fn deref(&self) -> &Inode {
        self.0
    }
}

impl Drop for InodeRef<'_> {
    fn drop(&mut self) {
        // SAFETY: It owns a reference.
        unsafe { bindings::iput(self.0.raw()) };
    }
}

/// The inode of a file that is being made. It is allocated first, so that nothing can run out once the file exists.
///
/// # Invariants
///
/// Nothing else uses the inode.
pub(super) struct NewInode<'a>(InodeRef<'a>);

impl<'a> NewInode<'a> {
    /// With the owner, the group and the mode that it gets in `directory`.
    ///
    /// # Safety
    ///
    /// `idmap` is that of the mount.
    pub(super) unsafe fn new(
        idmap: *mut bindings::mnt_idmap,
        directory: &'a Inode,
        mode: u32,
        device: bindings::dev_t,
    ) -> Result<Self> {
        // SAFETY: By this function's requirements. The new inode is ours.
        unsafe {
            let raw = bindings::new_inode(directory.superblock().raw());
            if raw.is_null() {
                return Err(ENOMEM);
            }
            bindings::inode_init_owner(idmap, raw, directory.raw(), mode as bindings::umode_t);
            (*raw).i_rdev = device;
            Ok(Self(InodeRef(Inode::from_raw(raw))))
        }
    }

    /// Makes it the inode `number`, and that of `dentry`.
    ///
    /// # Safety
    ///
    /// `dentry` is the negative one that the file is being made for.
    pub(super) unsafe fn instantiate(
        self,
        dentry: *mut bindings::dentry,
        number: u32,
        stat: &Stat,
    ) -> Result {
        // SAFETY: By the invariants, and this function's requirements. The dentry takes the reference.
        unsafe {
            self.fill(stat)?;
            (*self.raw()).i_ino = number.into();
            if bindings::insert_inode_locked(self.raw()) != 0 {
                // Only a damaged volume can have led to the number sooner.
                (*self.raw()).i_ino = 0;
                bindings::d_drop(dentry);
                return Err(EIO);
            }
            bindings::d_instantiate_new(dentry, ManuallyDrop::new(self).raw());
        }
        Ok(())
    }
}

impl Deref for NewInode<'_> {
    type Target = Inode;

    fn deref(&self) -> &Inode {
        &self.0
    }
}
