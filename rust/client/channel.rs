// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An open device.

use super::{abi, flashbed_call, flashbed_close, flashbed_open, Upcall};
use core::ptr::{null, null_mut};
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    fs::File,
    prelude::*,
    sync::aref::ARef,
    types::Opaque,
};

/// `BLK_OPEN_READ | BLK_OPEN_WRITE`, which have no bindings.
pub(crate) const READ_AND_WRITE: bindings::blk_mode_t = 0b11;

/// Keeps a block device of flashbed's open, and owns the transactions that are begun through it.
///
/// Dropping it sleeps until its requests have ended, so an [`EndIo`](super::EndIo) must not do that.
///
/// # Invariants
///
/// `raw` is an open channel to `device`; or it is null, and `plain` has `device` open.
pub struct Channel {
    pub(super) raw: *mut c_void,
    pub(super) device: *mut bindings::block_device,
    plain: Option<ARef<File>>,
}

// SAFETY: Any task may use a channel, and several may at once.
unsafe impl Send for Channel {}
// SAFETY: As above.
unsafe impl Sync for Channel {}

impl Channel {
    /// Opens a channel with the rights of `file`, such as a superblock's `s_bdev_file`. Gives `ENOTTY`
    /// unless that is a block device of flashbed's.
    pub fn open(file: &File) -> Result<Self> {
        // SAFETY: There is no function to notify.
        unsafe { Self::open_notifying(file, None, null_mut()) }
    }

    /// The same, and `notify` is called in any context when [`Self::receive`] may have an upcall.
    ///
    /// # Safety
    ///
    /// `notify` may be called with `context` until the channel has been dropped.
    pub unsafe fn open_notifying(
        file: &File,
        notify: Option<unsafe extern "C" fn(*mut c_void)>,
        context: *mut c_void,
    ) -> Result<Self> {
        // SAFETY: The file is open, and by this function's requirements.
        let raw = from_err_ptr(unsafe { flashbed_open(file.as_ptr(), notify, context) })?;
        // SAFETY: It is a block device's, or there would be no channel.
        let device = unsafe { bindings::file_bdev(file.as_ptr()) };
        // INVARIANT: It has just been opened.
        Ok(Self {
            raw,
            device,
            plain: None,
        })
    }

    /// A channel to any block device. Virtual reads, writes and frees, in units of 4 KiB, and flushes
    /// go out as ordinary bios, and all other commands give `EOPNOTSUPP`.
    ///
    /// # Safety
    ///
    /// `file` is an open block device, such as a superblock's `s_bdev_file`. No request is in flight
    /// when the channel is dropped.
    pub unsafe fn plain(file: &File) -> Self {
        // INVARIANT: By this function's requirements.
        Self {
            raw: null_mut(),
            // SAFETY: By this function's requirements.
            device: unsafe { bindings::file_bdev(file.as_ptr()) },
            plain: Some(file.into()),
        }
    }

    /// Gives `ENOTTY` for a plain one.
    pub(super) fn raw(&self) -> Result<*mut c_void> {
        self.plain.is_none().then_some(self.raw).ok_or(ENOTTY)
    }

    /// # Safety
    ///
    /// `argument`, and the addresses in it, are what `ioctl` takes.
    unsafe fn call<T>(&self, ioctl: c_uint, argument: &mut T) -> Result<c_long> {
        // SAFETY: By the invariant, and this function's requirements.
        let status = unsafe { flashbed_call(self.raw()?, ioctl, (&raw mut *argument).cast()) };
        to_result(status as c_int).map(|()| status)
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
        // SAFETY: The argument is what this ioctl takes.
        unsafe { self.call(abi::FLASHBED_IOC_INFO, &mut info) }.map(|_| info)
    }

    /// Chooses the `kinds` of upcall to [`Self::receive`], for a channel without a listener. It may sleep.
    pub fn subscribe(&self, kinds: u32) -> Result {
        let mut wanted = abi::flashbed_subscription {
            kinds,
            ..Default::default()
        };
        // SAFETY: The argument is what this ioctl takes.
        unsafe { self.call(abi::FLASHBED_IOC_SUBSCRIBE, &mut wanted) }.map(drop)
    }

    /// Takes the next upcall, if there is one. It may sleep, but does not wait for one.
    pub fn receive(&self) -> Result<Option<Upcall>> {
        let mut upcall = abi::flashbed_upcall::default();
        let mut batch = abi::flashbed_batch {
            items: (&raw mut upcall) as u64,
            count: 1,
            flags: 0,
        };
        // SAFETY: The argument is what this ioctl takes, and has room for as many upcalls as it says.
        let count = unsafe { self.call(abi::FLASHBED_IOC_RECEIVE, &mut batch) }?;
        Ok(Upcall::decode(&upcall).filter(|_| count > 0))
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        if let Ok(raw) = self.raw() {
            // SAFETY: By the invariant. No call is running, since each borrows the channel.
            unsafe { flashbed_close(raw) };
        }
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
