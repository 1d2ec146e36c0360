// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block device under a superblock, and channels to it.

use super::{helpers, SuperBlock, Worker};
use crate::flashbed::{plugged, Channel, READ_AND_WRITE};
use core::{
    ops::Deref,
    ptr::{null, null_mut},
};
use kernel::{
    bindings,
    error::from_err_ptr,
    fs::{file::flags, File},
    prelude::*,
    sync::Arc,
};

/// Runs `submit`, which sends one bio. flashbed runs its FTL on the stack of whoever dispatches a
/// request, so a task that has under 11 of its 16 KiB left leaves that to the block layer's thread.
pub(crate) fn with_stack_for_driver(submit: impl FnOnce()) {
    if helpers::nwfs_stack_left() >= helpers::nwfs_thread_size / 16 * 11 {
        return submit();
    }
    plugged(|| {
        // A plug that is full would be dispatched from here.
        helpers::nwfs_flush_plug_async();
        submit();
        helpers::nwfs_flush_plug_async();
    });
}

pub(crate) struct BlockDevice<'a>(pub(super) &'a SuperBlock);

impl BlockDevice<'_> {
    fn raw(&self) -> *mut bindings::block_device {
        // SAFETY: The superblock is alive, and its device never changes.
        unsafe { (*self.0.raw()).s_bdev }
    }

    fn file(&self) -> &File {
        // SAFETY: The superblock keeps it open, and it has no descriptor.
        unsafe { File::from_raw_file((*self.0.raw()).s_bdev_file) }
    }

    pub(crate) fn bytes(&self) -> u64 {
        // SAFETY: The device is open.
        unsafe { helpers::nwfs_bdev_nr_bytes(self.raw()) }
    }

    pub(crate) fn is_partition(&self) -> bool {
        // SAFETY: The device is open.
        unsafe { helpers::nwfs_bdev_is_partition(self.raw()) }
    }

    pub(crate) fn is_zoned(&self) -> bool {
        // SAFETY: The device is open.
        unsafe { helpers::nwfs_bdev_is_zoned(self.raw()) }
    }

    pub(crate) fn takes_discards(&self) -> bool {
        // SAFETY: The device is open.
        unsafe { helpers::nwfs_bdev_max_discard_sectors(self.raw()) != 0 }
    }

    /// A channel with the rights of the first mount. Gives `ENOTTY` unless the device is flashbed's.
    pub(crate) fn channel(&self) -> Result<Channel> {
        Channel::open(self.file())
    }

    /// A channel for ordinary bios. The file system waits for its requests before it is unmounted.
    pub(crate) fn plain_channel(&self) -> Channel {
        // SAFETY: It is a block device, and stays open until the superblock has no inode, and so no I/O.
        unsafe { Channel::plain(self.file()) }
    }

    /// A channel that wakes the mount's worker for its upcalls. If it `writes` after a read-only
    /// mount, it opens the device anew.
    pub(crate) fn waking_channel(
        &self,
        worker: Arc<Worker>,
        writes: bool,
    ) -> Result<WakingChannel> {
        /// # Safety
        ///
        /// `worker` is a live `Worker`.
        unsafe extern "C" fn wake(worker: *mut c_void) {
            // SAFETY: By this function's requirements.
            unsafe { &*worker.cast::<Worker>() }.wake();
        }

        let context = Arc::as_ptr(&worker).cast_mut().cast();
        // SAFETY: The worker is dropped after the channel.
        let open = |file| unsafe { Channel::open_notifying(file, Some(wake), context) };
        let channel = if writes && self.file().flags() & flags::O_ACCMODE == flags::O_RDONLY {
            // SAFETY: The new file has no descriptor, and is ours until it is put.
            unsafe {
                let number = (*self.0.raw()).s_dev;
                let file =
                    bindings::bdev_file_open_by_dev(number, READ_AND_WRITE, null_mut(), null());
                let channel = open(File::from_raw_file(from_err_ptr(file)?));
                bindings::fput(file);
                channel?
            }
        } else {
            open(self.file())?
        };
        Ok(WakingChannel {
            channel,
            _worker: Some(worker),
        })
    }
}

pub(crate) struct WakingChannel {
    channel: Channel,
    _worker: Option<Arc<Worker>>,
}

/// For one that has no upcalls.
impl From<Channel> for WakingChannel {
    fn from(channel: Channel) -> Self {
        Self {
            channel,
            _worker: None,
        }
    }
}

impl Deref for WakingChannel {
    type Target = Channel;

    fn deref(&self) -> &Channel {
        &self.channel
    }
}
