// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading a file that a user has named.

use super::{errno::Errno, helpers};
use core::ptr::NonNull;
use kernel::{
    bindings,
    error::from_err_ptr,
    fs::{file::flags, File},
    prelude::*,
    sync::aref::ARef,
};

/// Takes what a function that opens a file has returned.
///
/// # Safety
///
/// `file` is an error pointer, or a new file whose one reference is given up to this.
pub(super) unsafe fn opened(file: *mut bindings::file) -> Result<ARef<File>> {
    let file = NonNull::new(from_err_ptr(file)?).ok_or(ENOENT)?;
    // SAFETY: By this function's requirements. The file has no descriptor, so no `fdget_pos` either.
    Ok(unsafe { ARef::from_raw(file.cast()) })
}

fn open(path: &CStr, flags: u32) -> Result<ARef<File>> {
    // SAFETY: `path` is a C string, and the new file is ours.
    unsafe { opened(bindings::filp_open(path.as_char_ptr(), flags as c_int, 0)) }
}

/// Finds `path` without opening it. Gives `EDEADLK` if it is in configfs.
fn find(path: &CStr) -> Result<ARef<File>> {
    let file = open(path, flags::O_PATH)?;
    // SAFETY: The file is alive.
    match unsafe { helpers::flashbed_file_is_in_configfs(file.as_ptr()) } {
        true => Err(Errno::Deadlock.into()),
        false => Ok(file),
    }
}

/// Gives `EDEADLK` before a name would be looked up in a folder of configfs. Whoever writes to a file
/// there holds a lock that `rmdir` waits for, with the folder locked.
fn check_folders(path: &CStr) -> Result {
    let mut folder = KVec::with_capacity(path.count_bytes() + 3, GFP_KERNEL)?;
    for name in path.to_bytes().split_inclusive(|&byte| byte == b'/') {
        if !matches!(name, b"/" | b"./" | b"../") {
            folder.extend_from_slice(b".\0", GFP_KERNEL)?;
            find(CStr::from_bytes_with_nul(&folder).map_err(|_| EINVAL)?)?;
            folder.truncate(folder.len() - 2);
        }
        folder.extend_from_slice(name, GFP_KERNEL)?;
    }
    Ok(())
}

fn require_regular(file: ARef<File>) -> Result<ARef<File>> {
    // SAFETY: The file is alive.
    let is_regular = unsafe { helpers::flashbed_file_is_regular(file.as_ptr()) };
    is_regular.then_some(file).ok_or(EINVAL)
}

/// A regular file, opened with the caller's rights and from the caller's folder.
pub(crate) struct Reader {
    file: ARef<File>,
    position: bindings::loff_t,
}

impl Reader {
    /// Gives `EINVAL` for anything else, which might never end, and `EDEADLK` for a path in configfs.
    pub(crate) fn open(path: &CStr) -> Result<Self> {
        check_folders(path)?;
        // Before it is opened too, since opening a device can have effects.
        require_regular(find(path)?)?;
        let flags = flags::O_RDONLY | flags::O_NONBLOCK | flags::O_LARGEFILE | flags::O_NOCTTY;
        Ok(Self {
            file: require_regular(open(path, flags)?)?,
            position: 0,
        })
    }

    /// Reads into the start of `out`, and returns how much. A signal ends it.
    pub(crate) fn read(&mut self, out: &mut [u8]) -> Result<usize> {
        if kernel::current!().signal_pending() {
            return Err(EINTR);
        }
        // SAFETY: The file is open, and at most the bytes of `out` are written.
        let read = unsafe {
            bindings::kernel_read(
                self.file.as_ptr(),
                out.as_mut_ptr().cast(),
                out.len(),
                &mut self.position,
            )
        };
        usize::try_from(read).map_err(|_| Error::from_errno(read as c_int))
    }
}
