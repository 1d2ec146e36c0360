// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An open device.

use super::{abi, flashbed_call, flashbed_close, flashbed_open};
use core::ptr::{null, null_mut};
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    fs::File,
    prelude::*,
    types::Opaque,
};

/// `BLK_OPEN_READ | BLK_OPEN_WRITE`, which have no bindings.
const READ_AND_WRITE: bindings::blk_mode_t = 0b11;

/// Keeps a block device of flashbed's open, and owns the transactions that are begun through it.
///
/// Dropping it sleeps until its requests have ended, so an [`EndIo`](super::EndIo) must not do that.
///
/// # Invariants
///
/// `raw` is an open channel to `device`.
pub struct Channel {
    pub(super) raw: *mut c_void,
    pub(super) device: *mut bindings::block_device,
}

// SAFETY: Any task may use a channel, and several may at once.
unsafe impl Send for Channel {}
// SAFETY: As above.
unsafe impl Sync for Channel {}

impl Channel {
    /// Opens a channel with the rights of `file`, such as a superblock's `s_bdev_file`. Gives `ENOTTY`
    /// unless that is a block device of flashbed's.
    pub fn open(file: &File) -> Result<Self> {
        // SAFETY: The file is open, and there is no function to notify.
        let raw = from_err_ptr(unsafe { flashbed_open(file.as_ptr(), None, null_mut()) })?;
        // SAFETY: It is a block device's, or there would be no channel.
        let device = unsafe { bindings::file_bdev(file.as_ptr()) };
        // INVARIANT: It has just been opened.
        Ok(Self { raw, device })
    }

    /// Opens the block device at `path` for reading and writing, without claiming it.
    pub fn open_path(path: &CStr) -> Result<Self> {
        // SAFETY: `path` is a C string. The new file has no descriptor, and is ours until it is put.
        unsafe {
            let path = path.as_char_ptr();
            let file = bindings::bdev_file_open_by_path(path, READ_AND_WRITE, null_mut(), null());
            let channel = Self::open(File::from_raw_file(from_err_ptr(file)?));
            bindings::fput(file);
            channel
        }
    }

    /// The geometry, the free space and the commands of the device. It may sleep.
    pub fn info(&self) -> Result<abi::flashbed_info> {
        let mut info = abi::flashbed_info::default();
        // SAFETY: By the invariant, and the argument is what this ioctl takes.
        let status =
            unsafe { flashbed_call(self.raw, abi::FLASHBED_IOC_INFO, (&raw mut info).cast()) };
        to_result(status as c_int).map(|()| info)
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        // SAFETY: By the invariant. No call is running, since each borrows the channel.
        unsafe { flashbed_close(self.raw) };
    }
}

/// Runs `f` in a plug, so that the requests which it sends reach the device together.
pub fn plugged<R>(f: impl FnOnce() -> R) -> R {
    let plug = Opaque::<bindings::blk_plug>::zeroed();
    // SAFETY: The plug stays where it is until it is finished below.
    unsafe { bindings::blk_start_plug(plug.get()) };
    let result = f();
    // SAFETY: It was started above, in the same task.
    unsafe { bindings::blk_finish_plug(plug.get()) };
    result
}
