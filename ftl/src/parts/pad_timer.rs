// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The time-out after which a part-filled page is padded.

use crate::model::prelude::*;
use core::ops::Range;

/// It runs from a page's first unit, and stands still while the drive holds up a write to the page.
/// A host that waits for that write could not have sent the rest of the page.
#[derive(Clone, Copy)]
pub(crate) struct PadTimer {
    length: Nanos,
    deadline: Nanos,
    /// Whether the present command has written to the page.
    is_written: bool,
}

impl PadTimer {
    pub(crate) fn new(length: Nanos) -> Self {
        Self {
            length,
            deadline: Nanos(0),
            is_written: false,
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Nanos {
        self.deadline
    }

    /// Notes a unit that waits in the page, and `is_first` there or not.
    #[inline]
    pub(crate) fn note_write(&mut self, is_first: bool, now: Nanos) {
        self.is_written = true;
        if is_first {
            self.deadline = now + self.length;
        }
    }

    /// At the end of a command that the drive has `held` up. Writes that overlap count once.
    #[inline]
    pub(crate) fn pause(&mut self, held: &Range<Nanos>) {
        if core::mem::take(&mut self.is_written) {
            let paused = self.deadline + (held.end - held.start);
            self.deadline = paused.min(held.end + self.length).max(self.deadline);
        }
    }
}
