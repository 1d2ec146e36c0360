// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A bus that several planes share, on which a host's read goes ahead of background transfers.

use crate::model::{base::prelude::*, flash::Timeline};

/// The free slots that it remembers, which are those of all its planes.
const GAPS: u64 = 4096;

#[derive(Clone)]
pub(super) struct Channel<P: Platform> {
    pub(super) timeline: Timeline<P>,
    /// The transfer of a whole page.
    longest: Nanos,
    /// The ends of the last background operation, and of the last one that a host waits for.
    background_until: Nanos,
    foreground_until: Nanos,
}

impl<P: Platform> Channel<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            timeline: Timeline::new(GAPS, memory)?,
            longest: Nanos(0),
            background_until: Nanos(0),
            foreground_until: Nanos(0),
        })
    }

    /// Of the transfers from here on.
    pub(super) fn set_lengths(&mut self, shortest: Nanos, longest: Nanos) {
        self.timeline.set_shortest(shortest);
        self.longest = longest;
    }

    pub(super) fn clear(&mut self) {
        self.timeline.clear();
        (self.background_until, self.foreground_until) = (Nanos(0), Nanos(0));
    }

    /// Notes a transfer that has been booked until `end`.
    #[inline]
    pub(super) fn note(&mut self, end: Nanos, is_background: bool) {
        let until = match is_background {
            true => &mut self.background_until,
            false => &mut self.foreground_until,
        };
        *until = end.max(*until);
    }

    #[inline]
    pub(super) fn has_background_after(&self, time: Nanos) -> bool {
        self.background_until > time
    }

    /// When a read's transfer begins that is `ready` then: in a free slot, or else after the transfer
    /// under way and those that hosts wait for.
    pub(super) fn turn_of(&mut self, ready: Nanos, length: Nanos) -> Nanos {
        let ahead = self.foreground_until.max(ready + self.longest);
        self.timeline.earliest(ready, length).min(ahead)
    }

    /// Gives it that turn. What it goes ahead of is made up for in the next free slot, whose end it returns.
    pub(super) fn take(&mut self, start: Nanos, length: Nanos, now: Nanos) -> Nanos {
        self.note(start + length, false);
        self.timeline.take(start, length, now)
    }
}
