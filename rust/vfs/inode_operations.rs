// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Names and attributes: `struct inode_operations`.

use super::{helpers, inode::NewInode, to_status, Inode, InodeRef, Stat, Timespec};
use core::{
    mem::{zeroed, ManuallyDrop},
    ptr::null_mut,
    slice,
};
use kernel::{
    bindings::{self, dentry, dev_t, inode, mnt_idmap, umode_t},
    error::to_result,
    page::PAGE_SIZE,
    prelude::*,
};

/// The VFS has checked the permissions, and holds the locks of the inodes that change. Each operation
/// brings those up to date, with [`Inode::relink`].
pub(crate) trait InodeOperations {
    fn lookup<'a>(&self, directory: &'a Inode, name: &[u8]) -> Result<Option<InodeRef<'a>>>;

    /// Makes a file with the mode, owner and device of `new`, and a symbolic link to `target` if there
    /// is one. Returns its number, and what `new` becomes.
    fn create(
        &self,
        directory: &Inode,
        name: &[u8],
        new: &Inode,
        target: Option<&[u8]>,
    ) -> Result<(u32, Stat)>;

    fn link(&self, directory: &Inode, name: &[u8], inode: &Inode) -> Result;

    /// Both `unlink` and `rmdir`.
    fn remove(&self, directory: &Inode, name: &[u8], inode: &Inode) -> Result;

    /// `other` has the new name so far. `flags` are those of `renameat2`.
    fn rename(
        &self,
        from: (&Inode, &[u8]),
        to: (&Inode, &[u8]),
        inode: &Inode,
        other: Option<&Inode>,
        flags: u32,
    ) -> Result;

    fn read_link(&self, inode: &Inode) -> Result<KVec<u8>>;

    fn set_attributes(&self, inode: &Inode, changes: &SetAttributes) -> Result;

    /// Makes the change that has just succeeded durable, under the mount options `sync` and `dirsync`.
    fn sync_change(&self) -> Result;

    /// What the VFS does not know of an inode: its blocks, and its birth if that `is_wanted`.
    fn blocks_and_birth(&self, inode: &Inode, is_wanted: bool) -> Result<(u64, Option<Timespec>)>;
}

/// A change of attributes that the VFS has allowed.
///
/// # Invariants
///
/// The pointers are those of a call of `setattr` that is under way.
pub(crate) struct SetAttributes {
    idmap: *mut mnt_idmap,
    inode: *mut inode,
    changes: *mut bindings::iattr,
}

impl SetAttributes {
    pub(crate) fn size(&self) -> Option<u64> {
        // SAFETY: By the invariants.
        let changes = unsafe { &*self.changes };
        (changes.ia_valid & bindings::ATTR_SIZE != 0).then_some(changes.ia_size as u64)
    }

    /// Gives the inode in memory all but the size. If the contents `have_changed`, its times say so.
    pub(crate) fn apply(&self, have_changed: bool) {
        // SAFETY: By the invariants.
        unsafe {
            if have_changed {
                helpers::nwfs_set_mtime(self.inode, bindings::inode_set_ctime_current(self.inode));
            }
            bindings::setattr_copy(self.idmap, self.inode, self.changes);
        }
    }
}

/// # Safety
///
/// `dentry` outlives `'a`, and its name is stable for that long.
unsafe fn name<'a>(dentry: *mut dentry) -> &'a [u8] {
    let mut len = 0;
    // SAFETY: By this function's requirements.
    unsafe { slice::from_raw_parts(helpers::nwfs_dentry_name(dentry, &mut len), len) }
}

/// # Safety
///
/// `dentry` is one of ours, and keeps its inode for `'a`.
unsafe fn inode_of<'a>(dentry: *mut dentry) -> Option<&'a Inode> {
    // SAFETY: By this function's requirements.
    unsafe { (*dentry).d_inode.cast::<Inode>().as_ref() }
}

/// Ends a change of `inode`, or of these `names` in it. The VFS takes an error to mean that nothing has
/// changed, so after one it must look the names up again.
///
/// # Safety
///
/// The dentries are alive.
unsafe fn finish(fs: &impl InodeOperations, inode: &Inode, names: &[*mut dentry]) -> Result {
    if !inode.is_synchronous() {
        return Ok(());
    }
    fs.sync_change().inspect_err(|_| {
        for &name in names {
            // SAFETY: By this function's requirements.
            unsafe { bindings::d_drop(name) };
        }
    })
}

/// The type of `create`, which has one more argument in Linux 7.2.
trait Create<T> {
    const FUNCTION: Self;
}

impl<T: InodeOperations> Create<T>
    for unsafe extern "C" fn(*mut mnt_idmap, *mut inode, *mut dentry, umode_t) -> c_int
{
    const FUNCTION: Self = Operations::<T>::create;
}

impl<T: InodeOperations> Create<T>
    for unsafe extern "C" fn(*mut mnt_idmap, *mut inode, *mut dentry, umode_t, bool) -> c_int
{
    const FUNCTION: Self = Operations::<T>::create_exclusive;
}

pub(super) struct Operations<T>(T);

/// The VFS calls each with inodes and dentries of `T`, locked as `Documentation/filesystems/locking.rst` says.
#[allow(clippy::missing_safety_doc)]
impl<T: InodeOperations> Operations<T> {
    pub(super) const OTHER: bindings::inode_operations = bindings::inode_operations {
        setattr: Some(Self::setattr),
        getattr: Some(Self::getattr),
        fileattr_get: Some(Self::fileattr_get),
        // SAFETY: The rest are optional functions.
        ..unsafe { zeroed() }
    };

    pub(super) const SYMLINK: bindings::inode_operations = bindings::inode_operations {
        get_link: Some(Self::get_link),
        ..Self::OTHER
    };

    pub(super) const DIRECTORY: bindings::inode_operations = bindings::inode_operations {
        lookup: Some(Self::lookup),
        create: Some(Create::<T>::FUNCTION),
        mkdir: Some(Self::mkdir),
        mknod: Some(Self::mknod),
        symlink: Some(Self::symlink),
        link: Some(Self::link),
        unlink: Some(Self::remove),
        rmdir: Some(Self::remove),
        rename: Some(Self::rename),
        ..Self::OTHER
    };

    unsafe extern "C" fn lookup(
        directory: *mut inode,
        dentry: *mut dentry,
        _: c_uint,
    ) -> *mut dentry {
        // SAFETY: By the VFS's contract. The dentry takes the reference.
        unsafe {
            let (fs, directory) = Inode::with_fs::<T>(directory);
            match fs.lookup(directory, name(dentry)) {
                Ok(Some(inode)) => bindings::d_splice_alias(ManuallyDrop::new(inode).raw(), dentry),
                Ok(None) => bindings::d_splice_alias(null_mut(), dentry),
                Err(error) => error.to_ptr(),
            }
        }
    }

    unsafe fn make(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        mode: u32,
        device: dev_t,
        target: Option<&[u8]>,
    ) -> Result {
        // SAFETY: By the VFS's contract.
        unsafe {
            let (fs, directory) = Inode::with_fs::<T>(directory);
            let new = NewInode::new(idmap, directory, mode, device)?;
            let (number, stat) = fs.create(directory, name(dentry), &new, target)?;
            new.instantiate(dentry, number, &stat)?;
            finish(fs, directory, &[dentry])
        }
    }

    unsafe extern "C" fn create(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        mode: umode_t,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            Self::mknod(
                idmap,
                directory,
                dentry,
                mode | bindings::S_IFREG as umode_t,
                0,
            )
        }
    }

    unsafe extern "C" fn create_exclusive(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        mode: umode_t,
        _: bool,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe { Self::create(idmap, directory, dentry, mode) }
    }

    unsafe extern "C" fn mknod(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        mode: umode_t,
        device: dev_t,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        to_status(unsafe { Self::make(idmap, directory, dentry, mode.into(), device, None) })
    }

    unsafe extern "C" fn mkdir(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        mode: umode_t,
    ) -> *mut dentry {
        let mode = u32::from(mode) | bindings::S_IFDIR;
        // SAFETY: By the VFS's contract.
        unsafe { Self::make(idmap, directory, dentry, mode, 0, None) }
            .map_or_else(Error::to_ptr, |()| null_mut())
    }

    unsafe extern "C" fn symlink(
        idmap: *mut mnt_idmap,
        directory: *mut inode,
        dentry: *mut dentry,
        target: *const c_char,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        to_status(unsafe {
            let target = CStr::from_char_ptr(target).to_bytes();
            Self::make(
                idmap,
                directory,
                dentry,
                bindings::S_IFLNK | 0o777,
                0,
                Some(target),
            )
        })
    }

    unsafe extern "C" fn link(
        old: *mut dentry,
        directory: *mut inode,
        dentry: *mut dentry,
    ) -> c_int {
        // SAFETY: By the VFS's contract. The new dentry gets a reference of its own.
        unsafe {
            let ((fs, directory), inode) = (Inode::with_fs::<T>(directory), (*old).d_inode);
            let linked = fs.link(directory, name(dentry), Inode::from_raw(inode));
            to_status(linked.and_then(|()| {
                bindings::ihold(inode);
                bindings::d_instantiate(dentry, inode);
                finish(fs, directory, &[dentry])
            }))
        }
    }

    unsafe extern "C" fn remove(directory: *mut inode, dentry: *mut dentry) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            let (fs, directory) = Inode::with_fs::<T>(directory);
            let removed = fs.remove(directory, name(dentry), Inode::from_raw((*dentry).d_inode));
            to_status(removed.and_then(|()| finish(fs, directory, &[dentry])))
        }
    }

    unsafe extern "C" fn rename(
        _: *mut mnt_idmap,
        from: *mut inode,
        old: *mut dentry,
        to: *mut inode,
        new: *mut dentry,
        flags: c_uint,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            let ((fs, from), to) = (Inode::with_fs::<T>(from), Inode::from_raw(to));
            let inode = Inode::from_raw((*old).d_inode);
            let (source, target) = ((from, name(old)), (to, name(new)));
            let renamed = fs.rename(source, target, inode, inode_of(new), flags);
            to_status(renamed.and_then(|()| finish(fs, from, &[old, new])))
        }
    }

    unsafe extern "C" fn get_link(
        dentry: *mut dentry,
        inode: *mut inode,
        done: *mut bindings::delayed_call,
    ) -> *const c_char {
        // A walk under RCU cannot sleep.
        if dentry.is_null() {
            return ECHILD.to_ptr();
        }
        // SAFETY: By the VFS's contract.
        let (fs, inode) = unsafe { Inode::with_fs::<T>(inode) };
        let terminated = fs.read_link(inode).and_then(|mut target| {
            target.push(0, GFP_KERNEL)?;
            Ok(target.into_raw_parts().0)
        });
        let target = match terminated {
            Ok(target) => target,
            Err(error) => return error.to_ptr(),
        };
        // SAFETY: By the VFS's contract. The target is from `kmalloc`, and the VFS has it freed.
        unsafe {
            done.write(bindings::delayed_call {
                fn_: Some(bindings::kfree_link),
                arg: target.cast(),
            })
        };
        target
    }

    unsafe extern "C" fn setattr(
        idmap: *mut mnt_idmap,
        dentry: *mut dentry,
        changes: *mut bindings::iattr,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let (allowed, (fs, inode)) = unsafe {
            (
                bindings::setattr_prepare(idmap, dentry, changes),
                Inode::with_fs::<T>((*dentry).d_inode),
            )
        };
        // INVARIANT: They are this call's.
        let changes = SetAttributes {
            idmap,
            inode: inode.raw(),
            changes,
        };
        let changed = to_result(allowed).and_then(|()| fs.set_attributes(inode, &changes));
        // SAFETY: There are no dentries.
        to_status(changed.and_then(|()| unsafe { finish(fs, inode, &[]) }))
    }

    /// No file has any of the flags of `chattr`.
    unsafe extern "C" fn fileattr_get(
        _: *mut dentry,
        attributes: *mut bindings::file_kattr,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe { helpers::fileattr_fill_flags(attributes, 0) };
        0
    }

    unsafe extern "C" fn getattr(
        idmap: *mut mnt_idmap,
        path: *const bindings::path,
        stat: *mut bindings::kstat,
        mask: u32,
        _: c_uint,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let ((fs, inode), stat) =
            unsafe { (Inode::with_fs::<T>((*(*path).dentry).d_inode), &mut *stat) };
        // SAFETY: The same.
        unsafe { bindings::generic_fillattr(idmap, mask, inode.raw(), stat) };
        if mask & bindings::STATX_DIOALIGN != 0 && inode.file_type() == bindings::S_IFREG {
            stat.result_mask |= bindings::STATX_DIOALIGN;
            (stat.dio_mem_align, stat.dio_offset_align) = (PAGE_SIZE as u32, PAGE_SIZE as u32);
        }
        let rest = fs.blocks_and_birth(inode, mask & bindings::STATX_BTIME != 0);
        to_status(rest.map(|(blocks, birth)| {
            stat.blocks = blocks.saturating_mul(PAGE_SIZE as u64 >> bindings::SECTOR_SHIFT);
            if let Some(birth) = birth {
                stat.result_mask |= bindings::STATX_BTIME;
                stat.btime = birth;
            }
        }))
    }
}
