// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Channels: sub-typed commands, and upcalls.
//!
//! A block device's ioctl has no state for each open and no poll. So one ioctl returns a channel,
//! which keeps the disk open, owns its commands in flight, and can be polled.
//!
//! No lock is held while the caller's memory is touched, since a fault may need this very device.
//! The order of locks is: a channel's, a disk's for opens, the device's handlers, a job's, the drive.

mod admission;
mod commands;
mod crash_log;
mod export;
mod fork;
mod forward;
mod ioctl;
mod marshal;
mod open_disk;
mod owner;
mod page_cache;
mod unreaped;
mod upcalls;

pub(crate) use ioctl::block_ioctl;
pub(crate) use marshal::to_abi;
pub(crate) use owner::Owner;

use crate::{
    device::Device,
    handlers::{HandlerId, Registration},
    model::drive::image::Saver,
    sys::{block::Handle, wait::WaitQueue},
    upcalls::Cursor,
};
use core::ops::Range;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};
use open_disk::OpenDisk;
use unreaped::Unreaped;

/// The upcalls that a channel wants.
#[derive(Default)]
struct Subscription {
    cursor: Cursor,
    registration: Option<Registration>,
}

impl Subscription {
    fn handler(&self) -> Option<HandlerId> {
        self.registration
            .as_ref()
            .map(|registration| registration.id)
    }
}

/// When it is closed, its commands in flight still run to their end: their requests hold them.
#[pin_data]
pub(crate) struct Channel {
    handle: OpenDisk,
    #[pin]
    unreaped: Mutex<Unreaped>,
    completions: Arc<WaitQueue>,
    #[pin]
    subscription: Mutex<Subscription>,
    #[pin]
    saver: Mutex<Option<Saver>>,
    /// From the first byte that any of its transactions has changed to the last.
    #[pin]
    transaction_span: Mutex<Option<Range<u64>>>,
}

impl Channel {
    pub(crate) fn new(handle: Handle<Device>) -> Result<Pin<KBox<Self>>> {
        let (handle, completions) = (OpenDisk::new(handle)?, WaitQueue::new()?);
        let unreaped = Unreaped::new(completions.clone())?;
        let channel = pin_init!(Self {
            handle,
            unreaped <- new_mutex!(unreaped),
            completions,
            subscription <- new_mutex!(Subscription::default()),
            saver <- new_mutex!(None),
            transaction_span <- new_mutex!(None),
        });
        KBox::pin_init(channel, GFP_KERNEL)
    }

    fn device(&self) -> &Device {
        self.handle.driver()
    }

    fn unit_bytes(&self) -> u64 {
        self.device().config.geometry().unit_bytes
    }

    /// Fails unless the channel may see and change the whole device.
    fn require_whole_for_writing(&self) -> Result {
        if self.handle.is_partition() {
            return Err(EPERM);
        }
        self.handle.is_open_for_writing().then_some(()).ok_or(EBADF)
    }

    /// Fails unless the channel may see all that the device holds.
    fn require_whole_for_reading(&self) -> Result {
        if self.handle.is_partition() {
            return Err(EPERM);
        }
        self.require_readable()
    }

    fn require_readable(&self) -> Result {
        self.handle.is_open_for_reading().then_some(()).ok_or(EBADF)
    }
}

/// Calls `step` for each index up to `count`, until it has no more to do, and returns how many it
/// did. As in `read`, a failure is reported only if it is the first.
fn for_items(count: u32, mut step: impl FnMut(usize) -> Result<bool>) -> Result<c_int> {
    let mut done = 0;
    while done < count as usize {
        match step(done) {
            Ok(true) => done += 1,
            Err(error) if done == 0 => return Err(error),
            _ => break,
        }
    }
    Ok(done as c_int)
}
