// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A de-virtualizer's lease: the time in which it has some files and blocks to itself.
//!
//! ```text
//! request_flush ---> flushing ---flush_done---> blocking ---unblock, or time-out---> none
//! ```
//!
//! Its commands carry the lease's ticket, and are refused once that has ended. So one that wakes up
//! late does no harm.

use crate::model::{prelude::*, upcall::FlushRequest};
use core::ops::Range;

/// The most files and blocks in a lease.
const MAX_TARGETS: u64 = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Flushing,
    Blocking,
}

/// The file with an inode, or else the block at an address.
#[derive(Clone, Copy, Default)]
struct Target {
    inode: u64,
    address: u64,
}

/// The manual and the messages call it a de-virtualizer's turn.
#[derive(Clone)]
pub(super) struct Lease<P: Platform> {
    targets: Array<P, Target>,
    len: usize,
    first: Descriptor,
    phase: Phase,
    pub(super) ticket: u64,
    deadline: Nanos,
    timeout: Nanos,
    /// Rises with each change that someone may be waiting for.
    pub(super) mark: u64,
}

impl<P: Platform> Lease<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            targets: memory.array::<P, _>(MAX_TARGETS)?,
            len: 0,
            first: Descriptor::default(),
            phase: Phase::Blocking,
            ticket: 0,
            deadline: Nanos(0),
            timeout: Nanos(config.settings.get(Key::BlockTimeoutMs) * 1_000_000),
            mark: 0,
        })
    }

    fn phase(&self, now: Nanos) -> Option<Phase> {
        (now < self.deadline).then_some(self.phase)
    }

    fn enter(&mut self, phase: Phase, deadline: Nanos) {
        (self.phase, self.deadline) = (phase, deadline);
        self.mark += 1;
    }

    pub(super) fn verify(&self, ticket: u64, now: Nanos) -> Result {
        let is_valid = ticket == self.ticket && self.phase(now).is_some();
        require(is_valid, Error::Expired)
    }

    /// Adds to what is blocked.
    pub(super) fn extend(&mut self, units: &[Descriptor]) -> Result {
        let room = self.targets.get_mut(self.len..self.len + units.len());
        for (target, unit) in room.ok_or(Error::WrongSize)?.iter_mut().zip(units) {
            *target = Target {
                inode: unit.metadata.inode(),
                address: unit.name.address,
            };
        }
        self.len += units.len();
        Ok(())
    }

    /// Starts a lease in `phase`, and returns its ticket.
    pub(super) fn begin(&mut self, units: &[Descriptor], phase: Phase, now: Nanos) -> Result<u64> {
        require(self.phase(now).is_none(), Error::Taken)?;
        self.len = 0;
        self.extend(units)?;
        self.first = units.first().copied().unwrap_or_default();
        self.ticket += 1;
        self.enter(phase, now + self.timeout);
        Ok(self.ticket)
    }

    /// Blocking starts at once, so that the file system cannot slip a change in.
    pub(super) fn flushed(&mut self, now: Nanos) {
        if self.phase(now) == Some(Phase::Flushing) {
            self.enter(Phase::Blocking, now + self.timeout);
        }
    }

    pub(super) fn end(&mut self) {
        self.enter(Phase::Blocking, Nanos(0));
    }

    /// When the blocking runs out, if there is any.
    pub(super) fn blocks_until(&self, now: Nanos) -> Option<Nanos> {
        (self.phase(now)? == Phase::Blocking).then_some(self.deadline)
    }

    pub(super) fn request(&self, after: u64, now: Nanos) -> Option<FlushRequest> {
        (self.phase(now)? == Phase::Flushing && self.ticket > after).then_some(FlushRequest {
            ticket: self.ticket,
            unit: self.first,
        })
    }

    pub(super) fn has_file(&self, inode: u64) -> bool {
        let mut targets = self.targets.iter().take(self.len);
        inode != 0 && targets.any(|target| target.inode == inode)
    }

    pub(super) fn has_block_in(&self, addresses: &Range<u64>) -> bool {
        let is_among = |target: &Target| target.inode == 0 && addresses.contains(&target.address);
        self.targets.iter().take(self.len).any(is_among)
    }
}
