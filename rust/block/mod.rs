// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A blk-mq disk whose requests carry data and complete from timers.

mod attachment;
mod disk;
mod handle;
mod punctuality;
mod request;
mod segments;
mod tag_set;
mod zones;

pub(crate) use attachment::Attachment;
pub(crate) use disk::{Disk, Limits};
pub(crate) use handle::{plugged, Handle};
pub(crate) use punctuality::Punctuality;
pub(crate) use request::{Operation, Request};
pub(crate) use segments::Segments;
pub(crate) use zones::{Zone, ZoneLimits};

use kernel::prelude::*;

/// The cargo of a request that the driver sends to itself.
pub(crate) trait Job: Send + Sync + 'static {
    /// Called once, in any context, when its request has ended. The job may then be dropped there.
    fn finish(&self, has_failed: bool);
}

/// What a disk's requests are given to.
pub(crate) trait Driver: Sized + Send + Sync + 'static {
    type Job: Job;

    /// A request that is to complete at a later time fails then, if this has changed since it came.
    /// It is called in any context.
    fn epoch(&self) -> u64;

    fn attachment(&self) -> &Attachment;

    fn punctuality(&self) -> &Punctuality;

    /// The zone that has the byte at `offset`, if any has. It may sleep.
    #[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(dead_code))]
    fn zone(&self, offset: u64) -> Option<Zone>;

    /// Takes a request. It may sleep, and its allocations start no I/O.
    fn queue(&self, request: Request);

    /// Runs a job from [`Handle::send`], likewise. Returns when its request should end, if not now.
    fn run(&self, job: &Self::Job) -> Option<u64>;

    /// Takes an ioctl on the block device. `open` opens that again, with the caller's rights.
    fn ioctl(
        open: impl FnOnce() -> Result<Handle<Self>>,
        ioctl: u32,
        argument: u64,
    ) -> Result<c_int>;
}
