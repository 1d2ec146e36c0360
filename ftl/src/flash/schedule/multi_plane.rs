// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Multi-plane operations: one joins another of its kind on the same die, if that has not begun.

use super::booking::place;
use crate::model::{
    base::prelude::*,
    flash::{operation::Operation, Timeline},
};

/// The latest operation of its kind on a die, with those that have joined it.
#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    /// A bit for each plane of the die that takes part. Without any, there is no group.
    planes: u64,
    row: u16,
    start: Nanos,
    end: Nanos,
}

impl Group {
    /// Books `operation` for the die's plane numbered `member`. Returns the time that this adds to the
    /// die's work, and whether it has joined the group.
    #[inline(never)]
    pub(super) fn book<P: Platform>(
        &mut self,
        (die, bus): (&mut Timeline<P>, Option<&mut Timeline<P>>),
        member: u64,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> ((Nanos, Nanos), bool) {
        let member = 1 << member;
        let joins = self.planes != 0
            && self.planes & member == 0
            && self.row == operation.row
            && ready <= self.start;
        if !joins {
            let (start, end) = place(die, bus, operation, (ready, now));
            *self = Self {
                planes: member,
                row: operation.row,
                start,
                end,
            };
            return ((start, end), false);
        }
        // The planes use their cells at once, and the bus in turn.
        let turn = (self.end - operation.after).max(self.start + operation.before);
        let moved = bus.map_or(turn + operation.bus, |bus| {
            bus.take(turn, operation.bus, now)
        });
        let added = (self.end, (moved + operation.after).max(self.end));
        die.take(added.0, added.1 - added.0, now);
        (self.planes, self.end) = (self.planes | member, added.1);
        (added, true)
    }
}
