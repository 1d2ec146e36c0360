// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A blk-mq disk whose requests carry data and complete from timers.

mod disk;
mod request;
mod segments;
mod tag_set;

pub(crate) use disk::{Disk, Limits};
pub(crate) use request::{Operation, Request};
pub(crate) use segments::Segments;

/// What a disk's requests are given to.
pub(crate) trait Driver: Send + Sync + 'static {
    /// Takes a request. It may sleep, and its allocations start no I/O.
    fn queue(&self, request: Request);
}
