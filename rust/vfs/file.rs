// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Open files: `struct file_operations`, and the calls that it is given.

use super::{
    address_space, from_count, helpers, to_count, to_status, AddressSpaceOperations, Inode,
};
use core::{mem::zeroed, ops::Range};
use kernel::{
    bindings::{self, file, iov_iter, kiocb, loff_t},
    error::to_result,
    page::PAGE_SIZE,
    prelude::*,
    types::Opaque,
};

/// A read or a write gives `EAGAIN` rather than wait, if [`Kiocb::must_not_wait`].
pub(crate) trait FileOperations {
    fn read(&self, file: &File, call: Kiocb) -> Result<usize>;

    /// The VFS then syncs what was written, if the call asks for that.
    fn write(&self, file: &File, call: Kiocb) -> Result<usize>;

    /// Makes a file or a directory durable, after its pages have been written. With `only_data` its times need not be.
    fn fsync(&self, inode: &Inode, only_data: bool) -> Result;

    /// The first byte from `offset` on that is in a hole, or the first that is in none.
    fn seek(&self, inode: &Inode, offset: u64, finds_hole: bool) -> Result<u64>;

    fn fallocate(&self, file: &File, mode: u32, bytes: Range<u64>) -> Result;

    fn read_directory(&self, directory: &Inode, reader: &mut DirectoryReader) -> Result;
}

/// # Invariants
///
/// It is an open file of an [`Inode`].
#[repr(transparent)]
pub(crate) struct File(Opaque<file>);

impl File {
    /// # Safety
    ///
    /// `file` is as the invariants say, for `'a`.
    pub(super) unsafe fn from_raw<'a>(file: *mut file) -> &'a Self {
        // SAFETY: By this function's requirements.
        unsafe { &*file.cast() }
    }

    /// # Safety
    ///
    /// The same, and its file system is a `T`.
    unsafe fn with_fs<'a, T>(file: *mut file) -> (&'a T, &'a Self) {
        // SAFETY: By this function's requirements.
        unsafe { (Inode::with_fs((*file).f_inode).0, Self::from_raw(file)) }
    }

    pub(crate) fn inode(&self) -> &Inode {
        // SAFETY: By the invariants.
        unsafe { Inode::from_raw((*self.0.get()).f_inode) }
    }

    /// Before a change: updates the times, and takes away the set-user-ID bit. The caller has the inode locked.
    pub(crate) fn note_modified(&self) -> Result {
        // SAFETY: By the invariants.
        to_result(unsafe { bindings::file_modified(self.0.get()) })
    }

    /// Whether each change must be durable at once.
    pub(crate) fn is_synchronous(&self) -> bool {
        // SAFETY: By the invariants.
        let flags = unsafe { (&raw const (*self.0.get()).f_flags).read_volatile() };
        flags & bindings::O_DSYNC != 0 || self.inode().is_synchronous()
    }

    pub(crate) fn note_accessed(&self) {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_file_accessed(self.0.get()) };
    }
}

/// A read or a write, with the caller's memory.
///
/// # Invariants
///
/// The pointers are those of a call that is under way, for a [`File`].
pub(crate) struct Kiocb {
    pub(super) raw: *mut kiocb,
    pub(super) memory: *mut iov_iter,
    pub(super) is_write: bool,
}

impl Kiocb {
    fn fields(&self) -> &kiocb {
        // SAFETY: By the invariants.
        unsafe { &*self.raw }
    }

    /// The bytes of the file that are left to transfer.
    pub(crate) fn bytes(&self) -> Range<u64> {
        let start = self.fields().ki_pos as u64;
        // SAFETY: By the invariants.
        start..start.saturating_add(unsafe { helpers::nwfs_iov_iter_count(self.memory) } as u64)
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.fields().ki_flags & bindings::IOCB_DIRECT as c_int != 0
    }

    pub(crate) fn must_not_wait(&self) -> bool {
        self.fields().ki_flags & helpers::nwfs_iocb_nowait != 0
    }

    /// Whether a write must be durable when it ends.
    pub(crate) fn is_synchronous(&self) -> bool {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_iocb_is_dsync(self.raw) }
    }

    /// As [`File::note_modified`], but gives `EAGAIN` if that would wait and the call must not.
    pub(crate) fn note_modified(&mut self) -> Result {
        // SAFETY: By the invariants.
        to_result(unsafe { bindings::kiocb_modified(self.raw) })
    }

    /// As [`Inode::write_and_wait`] for the next `count` bytes, and with `EAGAIN` in the same way.
    pub(crate) fn write_and_wait(&self, count: usize) -> Result {
        // SAFETY: By the invariants.
        to_result(unsafe { bindings::kiocb_write_and_wait(self.raw, count) })
    }

    /// Whether the caller's memory, and its place in the file, are whole pages.
    pub(crate) fn is_page_aligned(&self) -> bool {
        // SAFETY: By the invariants.
        let memory = unsafe { bindings::iov_iter_alignment(self.memory) } as u64;
        (memory | self.bytes().start) % PAGE_SIZE as u64 == 0
    }

    /// Moves an append to the end of the file, and cuts the write to the limits. The caller has the inode locked.
    pub(crate) fn check_write(&mut self) -> Result {
        // SAFETY: By the invariants.
        to_count(unsafe { bindings::generic_write_checks(self.raw, self.memory) }).map(drop)
    }

    /// Copies between the caller's memory and the page cache.
    pub(crate) fn transfer_cached(&mut self) -> Result<usize> {
        if self.is_write {
            // SAFETY: By the invariants.
            return to_count(unsafe { bindings::generic_perform_write(self.raw, self.memory) });
        }
        // Starting to read ahead may wait for the file system's locks.
        let no_io = match self.must_not_wait() {
            true => bindings::IOCB_NOIO as c_int & !self.fields().ki_flags,
            false => 0,
        };
        // SAFETY: By the invariants. The flags are this call's until it returns.
        to_count(unsafe {
            (*self.raw).ki_flags |= no_io;
            let count = bindings::filemap_read(self.raw, self.memory, 0);
            (*self.raw).ki_flags &= !no_io;
            count
        })
    }
}

/// Takes the entries of a directory to a program.
///
/// # Invariants
///
/// The pointer is that of a call of `iterate_shared` that is under way.
pub(crate) struct DirectoryReader(*mut bindings::dir_context);

impl DirectoryReader {
    pub(crate) fn position(&self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { (*self.0).pos as u64 }
    }

    /// Adds an entry, and moves on to `next`. Returns whether there was room. It may fault.
    pub(crate) fn emit(&mut self, name: &[u8], number: u32, file_type: u32, next: u64) -> bool {
        // SAFETY: By the invariant. The name is copied.
        unsafe {
            let (len, mode) = (name.len() as c_int, file_type as bindings::umode_t);
            let had_room = helpers::nwfs_dir_emit(self.0, name.as_ptr(), len, number.into(), mode);
            if had_room {
                (*self.0).pos = next as loff_t;
            }
            had_room
        }
    }
}

pub(super) struct Operations<T>(T);

/// The VFS calls each with an open file of `T`.
#[allow(clippy::missing_safety_doc)]
impl<T: FileOperations + AddressSpaceOperations> Operations<T> {
    const ANY: bindings::file_operations = bindings::file_operations {
        fsync: Some(Self::fsync),
        setlease: Some(helpers::generic_setlease),
        // SAFETY: The rest are optional. The mount keeps the module loaded, so it needs no owner.
        ..unsafe { zeroed() }
    };

    pub(super) const DIRECTORY: bindings::file_operations = bindings::file_operations {
        llseek: Some(bindings::generic_file_llseek),
        read: Some(bindings::generic_read_dir),
        iterate_shared: Some(Self::iterate_shared),
        ..Self::ANY
    };

    pub(super) const REGULAR: bindings::file_operations = bindings::file_operations {
        open: Some(Self::open),
        llseek: Some(Self::llseek),
        read_iter: Some(Self::read_iter),
        write_iter: Some(Self::write_iter),
        mmap_prepare: Some(Self::mmap_prepare),
        splice_read: Some(bindings::filemap_splice_read),
        splice_write: Some(bindings::iter_file_splice_write),
        fallocate: Some(Self::fallocate),
        ..Self::ANY
    };

    unsafe extern "C" fn open(inode: *mut bindings::inode, file: *mut file) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            helpers::nwfs_allow_direct_and_nowait_io(file);
            bindings::generic_file_open(inode, file)
        }
    }

    unsafe extern "C" fn llseek(file: *mut file, offset: loff_t, whence: c_int) -> loff_t {
        // SAFETY: By the VFS's contract.
        unsafe {
            if !matches!(whence as u32, bindings::SEEK_DATA | bindings::SEEK_HOLE) {
                return bindings::generic_file_llseek(file, offset, whence);
            }
            let (fs, inode) = Inode::with_fs::<T>((*file).f_inode);
            match fs.seek(inode, offset as u64, whence as u32 == bindings::SEEK_HOLE) {
                Ok(found) => bindings::vfs_setpos(
                    file,
                    found as loff_t,
                    (*inode.superblock().raw()).s_maxbytes,
                ),
                Err(error) => error.to_errno().into(),
            }
        }
    }

    unsafe extern "C" fn read_iter(raw: *mut kiocb, memory: *mut iov_iter) -> isize {
        // SAFETY: By the VFS's contract.
        let (fs, file) = unsafe { File::with_fs::<T>((*raw).ki_filp) };
        // INVARIANT: They are this call's.
        from_count(fs.read(
            file,
            Kiocb {
                raw,
                memory,
                is_write: false,
            },
        ))
    }

    unsafe extern "C" fn write_iter(raw: *mut kiocb, memory: *mut iov_iter) -> isize {
        // SAFETY: By the VFS's contract.
        let (fs, file) = unsafe { File::with_fs::<T>((*raw).ki_filp) };
        // INVARIANT: They are this call's.
        match from_count(fs.write(
            file,
            Kiocb {
                raw,
                memory,
                is_write: true,
            },
        )) {
            // SAFETY: The same. A call that was queued has given an error.
            count @ 1.. => unsafe { helpers::nwfs_generic_write_sync(raw, count) },
            status => status,
        }
    }

    unsafe extern "C" fn mmap_prepare(area: *mut bindings::vm_area_desc) -> c_int {
        // SAFETY: By the VFS's contract.
        unsafe {
            helpers::nwfs_file_accessed((*area).file);
            (*area).vm_ops = address_space::Operations::<T>::MAPPED;
        }
        0
    }

    unsafe extern "C" fn fsync(
        file: *mut file,
        start: loff_t,
        end: loff_t,
        only_data: c_int,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let (written, (fs, inode)) = unsafe {
            (
                bindings::file_write_and_wait_range(file, start, end),
                Inode::with_fs::<T>((*file).f_inode),
            )
        };
        to_status(to_result(written).and_then(|()| fs.fsync(inode, only_data != 0)))
    }

    unsafe extern "C" fn fallocate(
        file: *mut file,
        mode: c_int,
        offset: loff_t,
        len: loff_t,
    ) -> c_long {
        // SAFETY: By the VFS's contract, which has checked that the range is within a file's limit.
        let (fs, file) = unsafe { File::with_fs::<T>(file) };
        to_status(fs.fallocate(file, mode as u32, offset as u64..(offset + len) as u64)) as c_long
    }

    unsafe extern "C" fn iterate_shared(
        file: *mut file,
        context: *mut bindings::dir_context,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let (fs, directory) = unsafe { Inode::with_fs::<T>((*file).f_inode) };
        to_status(fs.read_directory(directory, &mut DirectoryReader(context)))
    }
}
