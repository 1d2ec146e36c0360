// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Multi-plane operations: one joins another of its kind on the same die, if that has not begun.

use super::booking::place;
use crate::model::{
    base::prelude::*,
    flash::{
        operation::{Kind, Operation},
        Timeline,
    },
};

/// Reads, programs and erases, which are the first of [`Kind`].
const KINDS: usize = 3;

/// An operation on a die, with those that have joined it.
#[derive(Clone, Copy, Default)]
struct Group {
    /// A bit for each plane of the die that takes part. Without any, there is no group.
    planes: u64,
    row: u16,
    start: Nanos,
    end: Nanos,
}

/// The latest groups of each kind on each die. It is empty without `multi_plane`.
#[derive(Clone)]
pub(super) struct Groups<P: Platform> {
    /// A ring of `window` for each of those.
    rings: Array<P, Group>,
    /// Where the latest is in each ring. Older ones follow it.
    heads: Array<P, u16>,
    window: usize,
}

impl<P: Platform> Groups<P> {
    pub(super) fn new(settings: &Settings, dies: u64, memory: &mut Memory) -> Result<Self> {
        let count = dies * KINDS as u64 * settings.get(Key::MultiPlane);
        let window = settings.get(Key::MultiPlaneWindow);
        Ok(Self {
            rings: memory.array::<P, _>(count * window)?,
            heads: memory.array::<P, _>(count)?,
            window: window as usize,
        })
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.heads.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.rings.fill(Group::default());
    }

    /// Those that an operation of `kind` on `die` may join, if it may join any.
    #[inline]
    pub(super) fn of(&mut self, die: u16, kind: Kind) -> Option<Window<'_>> {
        let index = (kind != Kind::Transfer).then(|| usize::from(die) * KINDS + kind as usize)?;
        let head = self.heads.get_mut(index)?;
        let ring = self.rings.get_mut(index * self.window..)?;
        let ring = ring.get_mut(..self.window)?;
        Some(Window { ring, head })
    }
}

/// The latest groups of one kind on one die.
pub(super) struct Window<'a> {
    ring: &'a mut [Group],
    head: &'a mut u16,
}

impl Window<'_> {
    /// The latest group at `row` that begins from `ready` on, and lacks the plane whose bit is `member`.
    fn find(&mut self, member: u64, row: u16, ready: Nanos) -> Option<&mut Group> {
        let (oldest, latest) = self.ring.split_at_mut_checked(usize::from(*self.head))?;
        let all = latest.iter_mut().chain(oldest);
        all.take_while(|group| group.planes != 0 && ready <= group.start)
            .find(|group| group.planes & member == 0 && group.row == row)
    }

    /// Puts `group` in the place of the oldest.
    fn push(&mut self, group: Group) {
        let last = self.ring.len().saturating_sub(1) as u16;
        *self.head = self.head.checked_sub(1).unwrap_or(last);
        if let Some(slot) = self.ring.get_mut(usize::from(*self.head)) {
            *slot = group;
        }
    }

    /// Books `operation` for the die's plane numbered `member`. Returns the time that this adds to the
    /// die's work, and whether it has joined a group.
    #[inline(never)]
    pub(super) fn book<P: Platform>(
        mut self,
        (die, bus): (&mut Timeline<P>, Option<&mut Timeline<P>>),
        member: u64,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> ((Nanos, Nanos), bool) {
        let member = 1 << member;
        let Some(group) = self.find(member, operation.row, ready) else {
            let (start, end) = place(die, bus, operation, (ready, now));
            self.push(Group {
                planes: member,
                row: operation.row,
                start,
                end,
            });
            return ((start, end), false);
        };
        // The planes use their cells at once, and the bus in turn.
        let turn = (group.end - operation.after).max(group.start + operation.before);
        let moved = bus.map_or(turn + operation.bus, |bus| {
            bus.take(turn, operation.bus, now)
        });
        let added = (group.end, (moved + operation.after).max(group.end));
        die.take(added.0, added.1 - added.0, now);
        (group.planes, group.end) = (group.planes | member, added.1);
        (added, true)
    }
}
