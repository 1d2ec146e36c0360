// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A blk-mq disk whose requests carry data and complete from timers, or when they are polled.

mod accounting;
mod attachment;
pub(crate) mod bio;
mod disk;
mod handle;
pub(crate) mod nvme;
mod poll;
mod punctuality;
mod read_only;
mod request;
mod segments;
mod tag_set;
mod worker;
mod zones;

pub(crate) use accounting::Counted;
pub(crate) use attachment::Attachment;
pub(crate) use disk::{Disk, Limits, WriteCache};
pub(crate) use handle::{plugged, Handle};
pub(crate) use punctuality::Punctuality;
pub(crate) use request::{Operation, Request};
pub(crate) use segments::Segments;
pub(crate) use tag_set::Queues;
pub(crate) use zones::{Zone, ZoneLimits};

use kernel::prelude::*;

/// The cargo of a request that the driver sends to itself.
pub(crate) trait Job: Send + Sync + 'static {
    /// Called once, in any context, when its request has ended. The job may then be dropped there.
    fn finish(&self, has_failed: bool);
}

/// What becomes of a request that the driver has taken.
pub(crate) enum Outcome {
    /// It completes now.
    Done(Result),
    /// It completes so that its waiter runs at this time, on the clock of [`super::now`].
    DoneAt(u64),
    /// Nothing has been done. It goes back to the block layer until [`Attachment::retry_parked`].
    Parked,
    /// Nothing has been done. The block layer sends it again at once, and it counts as parked before.
    Requeued,
    /// Nothing has been done. It fails at the queue's `io_timeout`, or after 30 seconds if that is sooner.
    Dropped,
}

/// What a disk's requests are given to.
pub(crate) trait Driver: Sized + Send + Sync + 'static {
    type Job: Job;

    /// A request is stale, and fails, if this has changed since it came; see [`Attachment::fail_stale`].
    /// With `None` every request fails. It is called in any context.
    fn epoch(&self) -> Option<u64>;

    fn attachment(&self) -> &Attachment;

    fn punctuality(&self) -> &Punctuality;

    /// Whether it parks requests, so that jobs need a tag which those cannot take. It never changes.
    fn reserves_tag(&self) -> bool;

    /// The zone that has the byte at `offset`, if any has. It may sleep.
    #[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(dead_code))]
    fn zone(&self, offset: u64) -> Option<Zone>;

    /// Takes a request. Its allocations start no I/O. It may sleep for a lock, but must not wait for
    /// an event: the task that dispatches a request need not be the one that sent it.
    fn queue(&self, request: &mut Request) -> Outcome;

    /// Takes the `request` of a job from [`Handle::send`], likewise.
    fn run(&self, job: &Self::Job, request: &Request) -> Outcome;

    /// Takes a request whose bio carries a sub-typed command, likewise.
    fn run_bio(&self, request: &mut Request) -> Outcome;

    /// Called once a request has been parked, likewise. The driver sees to it that it is retried.
    fn arrange_retry(&self);

    /// Told of a request that has failed because it took longer than the queue's `io_timeout`.
    fn report_timeout(&self);

    /// Called in a thread of the disk's own; see [`Attachment::wake_worker_at`].
    fn work_in_background(&self);

    /// Takes an ioctl on the block device. `open` opens that again, with the caller's rights.
    fn ioctl(
        open: impl FnOnce() -> Result<Handle<Self>>,
        ioctl: u32,
        argument: u64,
    ) -> Result<c_int>;
}
