// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How flash operations wait for planes and buses.

mod backlog;
mod channel;
mod debt;
mod multi_plane;
mod pacing;
#[cfg(test)]
mod tests;

use super::{
    operation::{Kind, Operation},
    Timeline,
};
use crate::model::base::prelude::*;
use backlog::{Backlog, Suspension};
use channel::Channel;
use multi_plane::Group;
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

/// What does one thing at a time: a die with `multi_plane`, and otherwise a plane.
struct Lane<P: Platform> {
    timeline: Timeline<P>,
    backlog: Backlog<P>,
}

impl<P: Platform> Lane<P> {
    /// Tells the backlog and the bus that `operation` has been booked, and keeps the lane `busy` then.
    #[inline(always)]
    fn note(
        &mut self,
        channel: Option<&mut Channel<P>>,
        (priority, operation): (Priority, &Operation),
        busy: (Nanos, Nanos),
        (suspension, now): (&Suspension, Nanos),
    ) {
        let yields = priority == Priority::Background || suspension.applies_to(operation.kind);
        if let Some(channel) = channel {
            channel.note(busy.1 - operation.after, yields);
        }
        if yields {
            self.backlog.add(operation, busy, (suspension, now));
        } else {
            self.backlog.add_fixed(busy, now);
        }
    }
}

/// Where a plane is.
#[derive(Clone, Copy, Default)]
struct Seat {
    lane: u16,
    /// Its number among the planes of the lane.
    member: u16,
    channel: u16,
}

/// The timelines of all planes and buses.
pub(super) struct Schedule<P: Platform> {
    seats: P::Array<Seat>,
    lanes: P::Array<Option<Lane<P>>>,
    /// Empty where every plane has its own bus, which is then free whenever the plane is.
    buses: P::Array<Option<Channel<P>>>,
    /// For each lane: its reads, programs and erases. Empty without `multi_plane`.
    groups: P::Array<[Group; 3]>,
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
}

const NO_LANE: Error = Error::Corrupt("a plane has no timeline");

/// The first time from `ready` on that suits both `plane` and `bus`.
#[inline(always)]
fn earliest<P: Platform>(
    plane: &mut Timeline<P>,
    bus: Option<&mut Timeline<P>>,
    operation: &Operation,
    ready: Nanos,
) -> Nanos {
    let length = operation.length();
    let mut start = plane.earliest(ready, length);
    if let Some(bus) = bus {
        loop {
            let wanted = start + operation.before;
            let granted = bus.earliest(wanted, operation.bus);
            if granted == wanted {
                break;
            }
            start = plane.earliest(granted - operation.before, length);
        }
    }
    start
}

/// Books `operation` then, and returns its start and its end.
#[inline(always)]
fn place<P: Platform>(
    plane: &mut Timeline<P>,
    mut bus: Option<&mut Timeline<P>>,
    operation: &Operation,
    (ready, now): (Nanos, Nanos),
) -> (Nanos, Nanos) {
    let start = earliest(plane, bus.as_deref_mut(), operation, ready);
    if let Some(bus) = bus {
        bus.book(start + operation.before, operation.bus, now);
    }
    plane.book(start, operation.length(), now);
    (start, start + operation.length())
}

impl<P: Platform> Schedule<P> {
    /// No operation but an erase is shorter than by the times in `timing`.
    pub(super) fn new(
        config: &Config,
        timing: &super::Timing,
        memory: &mut Memory,
    ) -> Result<Self> {
        let geometry = config.geometry;
        let read = if geometry.units_per_page > 1 {
            timing.next_unit()
        } else {
            timing.read()
        };
        let program = timing.program(geometry.units_per_page);
        let operations = [read, program, timing.erase()];
        let shortest = |part: fn(&Operation) -> Nanos| {
            let used = operations.iter().map(part).filter(|&time| time > Nanos(0));
            used.min().unwrap_or_default()
        };
        let is_multi_plane = config.settings.get(Key::MultiPlane) != 0;
        let count = match is_multi_plane {
            true => geometry.packages * geometry.dies_per_package,
            false => geometry.planes,
        };
        let mut lanes = memory.array::<P, _>(count)?;
        for lane in lanes.iter_mut() {
            *lane = Some(Lane {
                timeline: Timeline::new(PLANE_GAPS, shortest(Operation::length), memory)?,
                backlog: Backlog::new(memory)?,
            });
        }
        let is_shared = geometry.channels < geometry.planes;
        let mut buses = memory.array::<P, _>(geometry.channels * u64::from(is_shared))?;
        for bus in buses.iter_mut() {
            *bus = Some(Channel::new((shortest(|of| of.bus), program.bus), memory)?);
        }
        let mut seats = memory.array::<P, _>(geometry.planes)?;
        for (plane, seat) in (0..).zip(seats.iter_mut()) {
            *seat = Seat {
                lane: (plane % count) as u16,
                member: (plane / count) as u16,
                channel: geometry.channel_of(plane) as u16,
            };
        }
        Ok(Self {
            seats,
            lanes,
            buses,
            groups: memory.array::<P, _>(count * u64::from(is_multi_plane))?,
            suspension: Suspension::of(&config.settings),
            pacing: Pacing::new(config, memory)?,
            now: Nanos(0),
            priority: Priority::Foreground,
            horizon: Nanos(0),
            made_up: Nanos(0),
            suspends: 0,
            joins: 0,
        })
    }

    /// Promises that no later operation is ready before `now`.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        self.now = now;
    }

    pub(super) fn now(&self) -> Nanos {
        self.now
    }

    /// Whether a host waits for the present operations.
    #[inline]
    pub(super) fn is_foreground(&self) -> bool {
        self.priority != Priority::Background && !self.pacing.is_collecting()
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
        self.groups.fill(Default::default());
        self.pacing.clear();
        (self.horizon, self.made_up) = (Nanos(0), Nanos(0));
    }

    /// Gives `operation` its time on `plane`, and returns its end.
    #[inline(always)]
    pub(super) fn book(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        let done = if self.pacing.is_idle() {
            self.book_now(plane, operation, ready)?
        } else {
            self.book_paced(plane, operation, ready)?
        };
        self.horizon = self.horizon.max(done);
        Ok(done)
    }

    #[inline(always)]
    fn book_now(&mut self, plane: u64, operation: &Operation, ready: Nanos) -> Result<Nanos> {
        let priority = match self.pacing.is_collecting() {
            true => Priority::Foreground,
            false => self.priority,
        };
        self.book_as(priority, plane, operation, (ready, self.now))
    }

    /// The lane and the shared bus of `seat`.
    #[inline(always)]
    fn path<'a>(
        (lanes, buses): (&'a mut [Option<Lane<P>>], &'a mut [Option<Channel<P>>]),
        seat: Seat,
    ) -> Result<(&'a mut Lane<P>, Option<&'a mut Channel<P>>)> {
        let lane = lanes.at_mut(seat.lane.into())?.as_mut();
        let bus = buses.get_mut(usize::from(seat.channel));
        Ok((lane.ok_or(NO_LANE)?, bus.and_then(Option::as_mut)))
    }

    /// Most operations wait for their plane at most, and in their turn. This is kept short for them.
    #[inline(never)]
    fn book_as(
        &mut self,
        priority: Priority,
        plane: u64,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Result<Nanos> {
        let seat = *self.seats.at(plane)?;
        let (lane, mut channel) = Self::path((&mut self.lanes, &mut self.buses), seat)?;
        let is_busy = |timeline: &Timeline<P>| timeline.end() > now.min(ready);
        let is_contended = match &channel {
            Some(channel) => is_busy(&lane.timeline) || is_busy(&channel.timeline),
            None => is_busy(&lane.timeline) && priority == Priority::HostRead,
        };
        if is_contended || !self.groups.is_empty() {
            return self.book_contended(priority, seat, operation, (ready, now));
        }
        if let Some(Channel { timeline, .. }) = &mut channel {
            timeline.book_idle(ready + operation.before, operation.bus, now);
        }
        let busy = place(&mut lane.timeline, None, operation, (ready, now));
        lane.note(
            channel,
            (priority, operation),
            busy,
            (&self.suspension, now),
        );
        Ok(busy.1)
    }

    #[inline(never)]
    fn book_contended(
        &mut self,
        priority: Priority,
        seat: Seat,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Result<Nanos> {
        if priority == Priority::HostRead && operation.is_read() {
            if let Some(done) = self.go_ahead(seat, operation, (ready, now))? {
                return Ok(done);
            }
        }
        let (lane, mut channel) = Self::path((&mut self.lanes, &mut self.buses), seat)?;
        let bus = channel.as_deref_mut().map(|channel| &mut channel.timeline);
        let groups = self.groups.get_mut(usize::from(seat.lane));
        let busy = match groups.and_then(|groups| groups.get_mut(operation.kind as usize)) {
            None => place(&mut lane.timeline, bus, operation, (ready, now)),
            Some(group) => {
                let timelines = (&mut lane.timeline, bus);
                let (added, has_joined) =
                    group.book(timelines, seat.member.into(), operation, (ready, now));
                self.joins += u64::from(has_joined);
                added
            }
        };
        lane.note(
            channel,
            (priority, operation),
            busy,
            (&self.suspension, now),
        );
        Ok(busy.1)
    }

    /// Books a host's `read` ahead of background work, if that is any sooner. Returns its end.
    #[inline(never)]
    fn go_ahead(
        &mut self,
        seat: Seat,
        read: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Result<Option<Nanos>> {
        let (Lane { timeline, backlog }, mut channel) =
            Self::path((&mut self.lanes, &mut self.buses), seat)?;
        let has_background = |channel: &Channel<P>| channel.has_background_after(ready);
        if backlog.is_empty() && !channel.as_deref().is_some_and(has_background) {
            return Ok(None);
        }
        let bus = channel.as_deref_mut().map(|channel| &mut channel.timeline);
        let free = earliest(timeline, bus, read, ready);
        let turn = (free > ready).then(|| backlog.turn_of(read, ready, &self.suspension));
        let Some(turn) = turn.filter(|turn| turn.start < free) else {
            return Ok(None);
        };
        let mut moving = turn.start + read.before;
        if let Some(channel) = channel {
            moving = channel.turn_of(moving, read.bus);
            self.made_up = self.made_up.max(channel.take(moving, read.bus, now));
        }
        let done = moving + read.bus + read.after;
        backlog.occupy(done);
        let made_up = timeline.take(turn.start, done - turn.start + turn.overhead, now);
        self.made_up = self.made_up.max(made_up);
        self.suspends += u64::from(turn.suspends && read.kind == Kind::Read);
        Ok(Some(done))
    }
}
