// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How flash operations wait for planes and buses.

mod backlog;
mod booking;
mod channel;
mod debt;
mod gc_wait;
mod multi_plane;
mod pacing;
mod spans;
#[cfg(test)]
mod tests;
mod trails;

pub(crate) use trails::Ending;

use super::{
    operation::{Kind, Operation},
    Timeline,
};
use crate::model::base::prelude::*;
use backlog::{Backlog, Suspension};
use channel::Channel;
use gc_wait::GcWaits;
use multi_plane::Groups;
use pacing::Pacing;

/// The free slots that a plane's timeline remembers.
const PLANE_GAPS: u64 = 128;

/// Whom the present operations are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Priority {
    /// A host waits for them.
    Foreground,
    /// The same, and its reads go ahead of background work.
    HostRead,
    /// Nobody waits for them.
    Background,
}

/// What does one thing at a time: a package without `die_interleave`, a die with `multi_plane`, or a plane.
#[derive(Clone)]
struct Lane<P: Platform> {
    timeline: Timeline<P>,
    backlog: Backlog<P>,
}

/// Where a plane is.
#[derive(Clone, Copy, Default)]
struct Seat {
    lane: u16,
    die: u16,
    /// Its number among the planes of the die.
    member: u16,
    channel: u16,
}

/// The timelines of all planes and buses.
#[derive(Clone)]
pub(super) struct Schedule<P: Platform> {
    seats: Array<P, Seat>,
    lanes: Array<P, Option<Lane<P>>>,
    /// Empty where every plane has its own bus, which is then free whenever the plane is.
    buses: Array<P, Option<Channel<P>>>,
    groups: Groups<P>,
    has_read_priority: bool,
    reorders_programs: bool,
    suspension: Suspension,
    pacing: Pacing<P>,
    now: Nanos,
    pub(super) priority: Priority,
    /// The latest end of the operations since it was last cleared, but for paced ones.
    pub(super) horizon: Nanos,
    /// When the work that reads have gone ahead of is made up for.
    pub(super) made_up: Nanos,
    pub(super) suspends: u64,
    pub(super) joins: u64,
    /// `None` unless the waits for garbage collection are measured, which the next two are for.
    waits: Option<Boxed<P, GcWaits<P>>>,
    /// Whether the present operations are garbage collection that is not paced.
    pub(super) is_collection: bool,
    /// When the present one would be ready, but for the earlier ones on its block.
    asked: Nanos,
}

impl<P: Platform> Schedule<P> {
    /// [`Schedule::set_times`] follows.
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let is_on = |key| config.settings.get(key) != 0;
        let dies = geometry.packages * geometry.dies_per_package;
        let count = match (is_on(Key::DieInterleave), is_on(Key::MultiPlane)) {
            (false, _) => geometry.packages,
            (true, true) => dies,
            (true, false) => geometry.planes,
        };
        let mut lanes = memory.array::<P, _>(count)?;
        for lane in lanes.iter_mut() {
            *lane = Some(Lane {
                timeline: Timeline::new(PLANE_GAPS, memory)?,
                backlog: Backlog::new(memory)?,
            });
        }
        let is_shared = geometry.channels < geometry.planes;
        let mut buses = memory.array::<P, _>(geometry.channels * u64::from(is_shared))?;
        for bus in buses.iter_mut() {
            *bus = Some(Channel::new(memory)?);
        }
        let mut seats = memory.array::<P, _>(geometry.planes)?;
        for (plane, seat) in (0..).zip(seats.iter_mut()) {
            *seat = Seat {
                lane: (plane % count) as u16,
                die: (plane % dies) as u16,
                member: (plane / dies) as u16,
                channel: geometry.channel_of(plane) as u16,
            };
        }
        Ok(Self {
            seats,
            lanes,
            buses,
            groups: Groups::new(&config.settings, dies, memory)?,
            has_read_priority: is_on(Key::ReadPriority),
            reorders_programs: !is_on(Key::ProgramInOrder)
                && config.takes(Key::ProgramInOrder.topic()),
            suspension: Suspension::default(),
            pacing: Pacing::new(config, memory)?,
            now: Nanos(0),
            priority: Priority::Foreground,
            horizon: Nanos(0),
            made_up: Nanos(0),
            suspends: 0,
            joins: 0,
            waits: None,
            is_collection: false,
            asked: Nanos(0),
        })
    }

    /// From here on, no operation is shorter than by the times in `quickest`.
    pub(super) fn set_times(&mut self, config: &Config, quickest: &super::Timing) {
        let units = config.geometry.units_per_page;
        let read = if units > 1 {
            quickest.next_unit()
        } else {
            quickest.read()
        };
        let program = quickest.program(units);
        let operations = [read, program, quickest.erase()];
        let shortest = |part: fn(&Operation) -> Nanos| {
            let used = operations.iter().map(part).filter(|&time| time > Nanos(0));
            used.min().unwrap_or_default()
        };
        for lane in self.lanes.iter_mut().flatten() {
            lane.timeline.set_shortest(shortest(Operation::length));
        }
        for bus in self.buses.iter_mut().flatten() {
            bus.set_lengths(shortest(|of| of.bus), program.bus);
        }
        self.suspension = Suspension::of(&config.settings);
    }

    /// Promises that no later operation is ready before `now`.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        self.now = now;
    }

    pub(super) fn now(&self) -> Nanos {
        self.now
    }

    /// Whether a read of their block waits for the present programs and erases, as a host does.
    #[inline]
    pub(super) fn holds_up_reads(&self) -> bool {
        self.priority != Priority::Background
            && !self.pacing.is_collecting()
            && !self.has_read_priority
    }

    /// Whether `operation` need not wait for the earlier pages of its block.
    #[inline]
    pub(super) fn may_reorder(&self, operation: &Operation) -> bool {
        self.reorders_programs && operation.kind == Kind::Program && !self.pacing.is_collecting()
    }

    /// When the last booking on `plane` ends.
    #[inline]
    pub(super) fn end_of(&self, plane: u64) -> Nanos {
        let seat = self.seats.get(plane as usize);
        let lane = seat.and_then(|seat| self.lanes.get(usize::from(seat.lane))?.as_ref());
        lane.map_or(Nanos(0), |lane| lane.timeline.end())
    }

    /// When all that has been issued is done, if nothing else comes.
    pub(super) fn idle_at(&self) -> Nanos {
        let ends = self.lanes.iter().flatten().map(|lane| lane.timeline.end());
        ends.chain(self.paid_at()).max().unwrap_or_default()
    }

    /// Forgets all bookings.
    pub(super) fn clear(&mut self) {
        for lane in self.lanes.iter_mut().flatten() {
            lane.timeline.clear();
            lane.backlog.clear();
        }
        self.buses.iter_mut().flatten().for_each(Channel::clear);
        self.groups.clear();
        self.pacing.clear();
        self.waits = None;
        (self.horizon, self.made_up) = (Nanos(0), Nanos(0));
    }
}
