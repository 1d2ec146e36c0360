// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Dies whose operations join or suspend each other.
//!
//! A finish time that has been given out cannot change. So where an operation would delay an earlier
//! one, it delays the die's later work by as much instead. The die's throughput is then exact.

use super::{place, timeline, timelines, PLANE_GAPS};
use crate::model::{
    base::prelude::*,
    flash::{
        operation::{Kind, Operation},
        Timeline,
    },
};

/// The latest operation of its kind on a die, with those that have joined it.
#[derive(Clone, Copy, Default)]
struct Group {
    /// A bit for each plane of the die that takes part. Without any, there is no group.
    planes: u64,
    row: u16,
    start: Nanos,
    end: Nanos,
}

/// A *lane* does one thing at a time: it is a die with `multi_plane`, and otherwise a plane.
pub(crate) struct Dies<P: Platform> {
    lanes: u64,
    /// For each lane: its reads, programs and erases. Empty without `multi_plane`.
    groups: P::Array<[Group; 3]>,
    /// For each lane, the times at which no read can suspend it. Empty where nothing is suspended.
    unsuspendable: P::Array<Option<Timeline<P>>>,
    suspends_programs: bool,
    suspends_erases: bool,
    suspension: Nanos,
    /// Whether the present reads are the host's.
    pub(crate) is_urgent: bool,
    pub(crate) suspends: u64,
    pub(crate) joins: u64,
}

impl<P: Platform> Dies<P> {
    pub(super) fn are_needed(config: &Config) -> bool {
        let keys = [Key::MultiPlane, Key::ProgramSuspend, Key::EraseSuspend];
        keys.into_iter().any(|key| config.settings.get(key) != 0)
    }

    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let (geometry, is_on) = (config.geometry, |key| config.settings.get(key) != 0);
        let dies = geometry.packages * geometry.dies_per_package;
        let (lanes, grouped) = if is_on(Key::MultiPlane) {
            (dies, dies)
        } else {
            (geometry.planes, 0)
        };
        let suspending = lanes * u64::from(is_on(Key::ProgramSuspend) || is_on(Key::EraseSuspend));
        Ok(Self {
            lanes,
            groups: memory.array::<P, _>(grouped)?,
            unsuspendable: timelines::<P>(suspending, 4 * PLANE_GAPS, Nanos(1), memory)?,
            suspends_programs: is_on(Key::ProgramSuspend),
            suspends_erases: is_on(Key::EraseSuspend),
            suspension: Nanos(config.settings.get(Key::SuspendUs)),
            is_urgent: false,
            suspends: 0,
            joins: 0,
        })
    }

    pub(super) fn clear(&mut self) {
        self.groups.fill(Default::default());
        self.unsuspendable
            .iter_mut()
            .flatten()
            .for_each(Timeline::clear);
    }

    /// Books `operation` on the lane of `plane` among `all`, and on its bus. Returns its end.
    #[inline(never)]
    pub(super) fn book(
        &mut self,
        (all, bus): (&mut [Option<Timeline<P>>], Option<&mut Timeline<P>>),
        plane: u64,
        operation: Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Result<Nanos> {
        let (index, member) = (plane % self.lanes, 1 << (plane / self.lanes));
        let lane = timeline(all, index)?;
        let unsuspendable = self
            .unsuspendable
            .get_mut(index as usize)
            .and_then(Option::as_mut);
        let is_read = matches!(operation.kind, Kind::Read | Kind::Transfer);
        let is_unsuspendable = match operation.kind {
            Kind::Program => !self.suspends_programs,
            Kind::Erase => !self.suspends_erases,
            Kind::Read | Kind::Transfer => true,
        };

        let unsuspendable = match unsuspendable {
            Some(unsuspendable) if is_read && self.is_urgent => {
                // The read that sensed the page has paid for a transfer.
                let wait = match operation.kind {
                    Kind::Read => self.suspension,
                    _ => Nanos(0),
                };
                let cutting = Operation {
                    before: wait + operation.before,
                    ..operation
                };
                let length = cutting.length();
                if unsuspendable.earliest(ready, length) + wait
                    < lane.earliest(ready, operation.length())
                {
                    let done = place(unsuspendable, bus, cutting, (ready, now));
                    lane.take(done - length, length, now);
                    self.suspends += u64::from(operation.kind == Kind::Read);
                    return Ok(done);
                }
                Some(unsuspendable)
            }
            unsuspendable => unsuspendable,
        };

        let groups = self.groups.at_mut(index).ok();
        let mut group = groups.and_then(|groups| groups.get_mut(operation.kind as usize));
        let joined = group.as_deref_mut().filter(|group| {
            group.planes != 0
                && group.planes & member == 0
                && group.row == operation.row
                && ready <= group.start
        });
        // What this adds to the lane's work.
        let (done, added) = if let Some(group) = joined {
            (group.planes, self.joins) = (group.planes | member, self.joins + 1);
            Self::join(group, (lane, bus), operation, now)
        } else {
            let done = place(lane, bus, operation, (ready, now));
            let length = operation.length();
            if let Some(group) = group {
                *group = Group {
                    planes: member,
                    row: operation.row,
                    start: done - length,
                    end: done,
                };
            }
            (done, length)
        };
        if let Some(unsuspendable) = unsuspendable {
            let unsuspendable_part = if is_unsuspendable {
                added
            } else {
                added - operation.after
            };
            unsuspendable.take(done - added, unsuspendable_part, now);
        }
        Ok(done)
    }

    /// The planes of a group use their cells at once, and the bus in turn. Returns the end of
    /// `operation`, and how much longer the group has become.
    fn join(
        group: &mut Group,
        (lane, bus): (&mut Timeline<P>, Option<&mut Timeline<P>>),
        operation: Operation,
        now: Nanos,
    ) -> (Nanos, Nanos) {
        let turn = (group.end - operation.after).max(group.start + operation.before);
        let moved = bus.map_or(turn + operation.bus, |bus| {
            bus.take(turn, operation.bus, now)
        });
        let done = (moved + operation.after).max(group.end);
        let added = done - group.end;
        lane.take(group.end, added, now);
        group.end = done;
        (done, added)
    }
}
