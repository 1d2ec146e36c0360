// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mounted file system: `struct super_block` and `struct super_operations`.

use super::{
    address_space, file, helpers, inode_operations, to_status, AddressSpaceOperations, BlockDevice,
    FileOperations, Inode, InodeOperations, InodeRef, MountContext, Worker,
};
use core::{
    mem::{zeroed, ManuallyDrop},
    ptr::null_mut,
};
use kernel::{
    bindings,
    error::to_result,
    page::PAGE_SIZE,
    prelude::*,
    sync::Arc,
    types::{Opaque, ScopeGuard},
};

/// For `statfs`. It is `struct nwfs_statistics`.
#[repr(C)]
pub(crate) struct Statistics {
    pub(crate) blocks: u64,
    pub(crate) free_blocks: u64,
    pub(crate) files: u64,
    pub(crate) free_files: u64,
    pub(crate) identity: u64,
    pub(crate) max_name: u64,
}

/// One mount of a file system.
pub(crate) trait FileSystem:
    InodeOperations + FileOperations + AddressSpaceOperations + Send + Sync + Sized + 'static
{
    const NAME: &'static CStr;
    const MAGIC: u32;
    const MAX_FILE_BYTES: u64;

    /// Reads the volume. `worker` runs once the mount has succeeded.
    fn mount(
        sb: &SuperBlock,
        context: &MountContext,
        worker: Arc<Worker>,
    ) -> Result<Pin<KBox<Self>>>;

    fn root<'a>(&self, sb: &'a SuperBlock) -> Result<InodeRef<'a>>;

    /// Changes between read-only and writable, after a sync.
    fn remount(&self, sb: &SuperBlock, context: &MountContext, is_read_only: bool) -> Result;

    /// For after the last inode has gone, and the worker has stopped.
    fn unmount(&self);

    /// The background's turn.
    fn work(&self, sb: &SuperBlock);

    /// Makes all changes durable. Data and inodes have been written back.
    fn sync(&self) -> Result;

    /// For after a sync, while nothing can change.
    fn freeze(&self) -> Result;

    /// The device has gone.
    fn shut_down(&self);

    fn statistics(&self) -> Statistics;

    /// Stores what the VFS has changed of an inode, and makes that durable if it `waits`.
    fn write_inode(&self, inode: &Inode, waits: bool) -> Result;

    /// The inode leaves memory, as its pages have. Unless it has no links, reclaim may be the caller.
    fn evict(&self, inode: &Inode);

    /// How many objects [`Self::drop_caches`] would free. Reclaim calls both.
    fn cached(&self) -> usize;

    fn drop_caches(&self);
}

/// The operations that inodes get.
pub(super) struct Tables {
    pub(super) directory: bindings::inode_operations,
    pub(super) symlink: bindings::inode_operations,
    pub(super) other: bindings::inode_operations,
    pub(super) open_directory: bindings::file_operations,
    pub(super) open_file: bindings::file_operations,
    pub(super) address_space: bindings::address_space_operations,
}

/// What `s_fs_info` points to, from before the first inode until the superblock is killed.
#[repr(C)]
struct Info<T> {
    common: Common,
    fs: Pin<KBox<T>>,
}

pub(super) struct Common {
    pub(super) tables: &'static Tables,
    pub(super) worker: Arc<Worker>,
    /// The address of the file system.
    pub(super) fs: *const c_void,
}

/// # Safety
///
/// `sb` is one of `T` that has its `s_fs_info`, and outlives `'a`.
pub(super) unsafe fn mounted<'a, T>(sb: *mut bindings::super_block) -> &'a T {
    // SAFETY: By this function's requirements.
    unsafe { &(*(*sb).s_fs_info.cast::<Info<T>>()).fs }
}

/// # Invariants
///
/// It is one that [`fill_super`] has been given.
#[repr(transparent)]
pub(crate) struct SuperBlock(Opaque<bindings::super_block>);

impl SuperBlock {
    /// # Safety
    ///
    /// `sb` is as the invariants say, and outlives `'a`.
    pub(super) unsafe fn from_raw<'a>(sb: *mut bindings::super_block) -> &'a Self {
        // SAFETY: By this function's requirements.
        unsafe { &*sb.cast() }
    }

    pub(super) fn raw(&self) -> *mut bindings::super_block {
        self.0.get()
    }

    /// Gives `EINVAL` before [`FileSystem::mount`] has returned.
    pub(super) fn common(&self) -> Result<&Common> {
        // SAFETY: `s_fs_info` is null or an `Info`, which starts with this.
        unsafe { (*self.raw()).s_fs_info.cast::<Common>().as_ref() }.ok_or(EINVAL)
    }

    /// That of its device.
    pub(crate) fn name(&self) -> &CStr {
        // SAFETY: It is a C string, and is set before the superblock is filled.
        unsafe { CStr::from_char_ptr((&raw const (*self.raw()).s_id).cast()) }
    }

    pub(crate) fn is_read_only(&self) -> bool {
        // SAFETY: The superblock is alive.
        let flags = unsafe { (&raw const (*self.raw()).s_flags).read_volatile() };
        flags & helpers::nwfs_sb_rdonly as c_ulong != 0
    }

    pub(crate) fn device(&self) -> BlockDevice<'_> {
        BlockDevice(self)
    }

    /// Runs `change` and keeps the file system from being frozen meanwhile; or does nothing if it is frozen.
    pub(crate) fn unless_frozen(&self, change: impl FnOnce()) {
        // SAFETY: The superblock is alive, and what is started here is ended here.
        unsafe {
            if helpers::nwfs_sb_start_intwrite_trylock(self.raw()) {
                change();
                helpers::nwfs_sb_end_intwrite(self.raw());
            }
        }
    }

    /// The same, but it waits for the thaw.
    pub(crate) fn when_thawed<R>(&self, change: impl FnOnce() -> R) -> R {
        // SAFETY: The superblock is alive.
        unsafe { helpers::nwfs_sb_start_intwrite(self.raw()) };
        // SAFETY: It has just been started.
        let _end = ScopeGuard::new(|| unsafe { helpers::nwfs_sb_end_intwrite(self.raw()) });
        change()
    }

    /// Writes back all files and waits for that, unless a freeze or a remount is doing so.
    pub(crate) fn write_back_files(&self) {
        // SAFETY: The superblock is alive, and its lock is held as `sync_inodes_sb` wants.
        unsafe {
            let lock = &raw mut (*self.raw()).s_umount;
            if bindings::down_read_trylock(lock) != 0 {
                bindings::sync_inodes_sb(self.raw());
                bindings::up_read(lock);
            }
        }
    }
}

/// # Safety
///
/// `sb` is a new one of `T` with its block device, and `context` is live.
pub(super) unsafe extern "C" fn fill_super<T: FileSystem>(
    sb: *mut bindings::super_block,
    context: *mut bindings::fs_context,
) -> c_int {
    let context = MountContext(context);
    // SAFETY: By this function's requirements, nothing else uses the superblock yet. `kill_super` frees
    // the info, also after a failure.
    let fill = || unsafe {
        if bindings::sb_set_blocksize(sb, PAGE_SIZE as c_int) == 0 {
            context.explain(format_args!(
                "the device's logical blocks are larger than {PAGE_SIZE} bytes"
            ));
            return Err(EINVAL);
        }
        // Bios go past the block device's page cache.
        to_result(bindings::sync_blockdev((*sb).s_bdev))?;
        (*sb).s_magic = T::MAGIC as c_ulong;
        (*sb).s_maxbytes = T::MAX_FILE_BYTES as i64;
        (*sb).s_time_gran = 1;
        (*sb).s_op = Operations::<T>::TABLE;

        let this = SuperBlock::from_raw(sb);
        let worker = Worker::new(this.name(), sb, work::<T>)?;
        let room = KBox::new_uninit(GFP_KERNEL)?;
        let fs = T::mount(this, &context, worker.clone())?;
        let common = Common {
            tables: Operations::<T>::TABLES,
            worker,
            fs: (&raw const *fs).cast(),
        };
        (*sb).s_fs_info = KBox::into_raw(KBox::write(room, Info { common, fs })).cast();

        let root = ManuallyDrop::new(mounted::<T>(sb).root(this)?);
        (*sb).s_root = bindings::d_make_root(root.raw());
        if (*sb).s_root.is_null() {
            return Err(ENOMEM);
        }
        this.common()?.worker.start();
        Ok(())
    };
    to_status(fill())
}

/// # Safety
///
/// `sb` is a mounted one of `T`.
unsafe fn work<T: FileSystem>(sb: *mut bindings::super_block) {
    // SAFETY: By this function's requirements.
    unsafe { mounted::<T>(sb).work(SuperBlock::from_raw(sb)) };
}

/// # Safety
///
/// `sb` is one of `T`, whose last user has gone.
pub(super) unsafe extern "C" fn kill_super<T: FileSystem>(sb: *mut bindings::super_block) {
    // SAFETY: By this function's requirements. Without a root, the VFS does not call `put_super`.
    unsafe {
        if (*sb).s_root.is_null() {
            Operations::<T>::put_super(sb);
        }
        bindings::kill_block_super(sb);
    }
}

struct Operations<T>(T);

/// The VFS calls each with a mounted superblock of `T`, or with what belongs to one.
#[allow(clippy::missing_safety_doc)]
impl<T: FileSystem> Operations<T> {
    const TABLES: &'static Tables = &Tables {
        directory: inode_operations::Operations::<T>::DIRECTORY,
        symlink: inode_operations::Operations::<T>::SYMLINK,
        other: inode_operations::Operations::<T>::OTHER,
        open_directory: file::Operations::<T>::DIRECTORY,
        open_file: file::Operations::<T>::REGULAR,
        address_space: address_space::Operations::<T>::TABLE,
    };

    const TABLE: &'static bindings::super_operations = &bindings::super_operations {
        write_inode: Some(Self::write_inode),
        evict_inode: Some(Self::evict_inode),
        put_super: Some(Self::put_super),
        sync_fs: Some(Self::sync_fs),
        freeze_fs: Some(Self::freeze_fs),
        statfs: Some(Self::statfs),
        nr_cached_objects: Some(Self::nr_cached_objects),
        free_cached_objects: Some(Self::free_cached_objects),
        shutdown: Some(Self::shutdown),
        // SAFETY: The rest are optional functions.
        ..unsafe { zeroed() }
    };

    unsafe extern "C" fn write_inode(
        inode: *mut bindings::inode,
        control: *mut bindings::writeback_control,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let ((fs, inode), control) = unsafe { (Inode::with_fs::<T>(inode), &*control) };
        // `sync` calls `sync_fs` after all the inodes.
        let waits = control.sync_mode == bindings::writeback_sync_modes_WB_SYNC_ALL
            && control.for_sync() == 0;
        to_status(fs.write_inode(inode, waits))
    }

    unsafe extern "C" fn evict_inode(raw: *mut bindings::inode) {
        // SAFETY: By the VFS's contract.
        unsafe {
            bindings::truncate_inode_pages_final(&raw mut (*raw).i_data);
            let (fs, inode) = Inode::with_fs::<T>(raw);
            if inode.is_filled() {
                fs.evict(inode);
            }
            bindings::clear_inode(raw);
        }
    }

    unsafe extern "C" fn put_super(sb: *mut bindings::super_block) {
        // SAFETY: By the VFS's contract, no inode is left, and the shrinker no longer calls.
        unsafe {
            let info = (*sb).s_fs_info.cast::<Info<T>>();
            if info.is_null() {
                return;
            }
            (*info).common.worker.stop();
            (*info).fs.unmount();
            (*sb).s_fs_info = null_mut();
            drop(KBox::from_raw(info));
            bindings::invalidate_bdev((*sb).s_bdev);
        }
    }

    unsafe extern "C" fn sync_fs(sb: *mut bindings::super_block, wait: c_int) -> c_int {
        match wait {
            0 => 0,
            // SAFETY: By the VFS's contract.
            _ => to_status(FileSystem::sync(unsafe { mounted::<T>(sb) })),
        }
    }

    unsafe extern "C" fn freeze_fs(sb: *mut bindings::super_block) -> c_int {
        // SAFETY: By the VFS's contract.
        to_status(unsafe { mounted::<T>(sb) }.freeze())
    }

    unsafe extern "C" fn statfs(
        dentry: *mut bindings::dentry,
        to: *mut bindings::kstatfs,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            let sb = (*dentry).d_sb;
            helpers::nwfs_fill_statfs(to, sb, &mounted::<T>(sb).statistics());
        }
        0
    }

    unsafe extern "C" fn nr_cached_objects(
        sb: *mut bindings::super_block,
        _: *mut bindings::shrink_control,
    ) -> c_long {
        // SAFETY: By the VFS's contract. The shrinker is freed before the superblock is killed.
        unsafe { mounted::<T>(sb) }.cached() as c_long
    }

    unsafe extern "C" fn free_cached_objects(
        sb: *mut bindings::super_block,
        _: *mut bindings::shrink_control,
    ) -> c_long {
        // SAFETY: By the VFS's contract.
        let fs = unsafe { mounted::<T>(sb) };
        let before = fs.cached();
        fs.drop_caches();
        before.saturating_sub(fs.cached()) as c_long
    }

    unsafe extern "C" fn shutdown(sb: *mut bindings::super_block) {
        // SAFETY: By the VFS's contract.
        unsafe { mounted::<T>(sb) }.shut_down();
    }
}
