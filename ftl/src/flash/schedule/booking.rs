// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finding one operation its time on a plane and a bus.

use super::{backlog::Suspension, channel::Channel, Lane, Priority, Schedule, Seat};
use crate::model::{
    base::prelude::*,
    flash::{
        operation::{Kind, Operation},
        Timeline,
    },
};

pub(super) const NO_LANE: Error = Error::Corrupt("a plane has no timeline");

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
pub(super) fn place<P: Platform>(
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

impl Seat {
    /// Its lane, and its bus if that is shared.
    #[inline(always)]
    fn path<'a, P: Platform>(
        self,
        lanes: &'a mut [Option<Lane<P>>],
        buses: &'a mut [Option<Channel<P>>],
    ) -> Option<(&'a mut Lane<P>, Option<&'a mut Channel<P>>)> {
        let lane = lanes.get_mut(usize::from(self.lane))?.as_mut()?;
        let bus = buses.get_mut(usize::from(self.channel));
        Some((lane, bus.and_then(Option::as_mut)))
    }
}

impl<P: Platform> Lane<P> {
    /// Tells the backlog and the bus that `operation` has been booked, and keeps the lane `busy` then.
    #[inline(always)]
    fn note(
        &mut self,
        channel: Option<&mut Channel<P>>,
        (priority, operation): (Priority, &Operation),
        busy: (Nanos, Nanos),
        suspension: &Suspension,
        now: Nanos,
    ) {
        let yields = suspension.yields(priority, operation.kind);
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

impl<P: Platform> Schedule<P> {
    /// Gives `operation` its time on `plane`, and returns its end.
    #[inline(always)]
    pub(in crate::model::flash) fn book(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        self.book_after(plane, operation, ready, Nanos(0))
    }

    /// The same for one whose block is busy until `before`.
    #[inline(always)]
    pub(in crate::model::flash) fn book_after(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
        before: Nanos,
    ) -> Result<Nanos> {
        self.asked = ready;
        let ready = ready.max(before);
        let done = if self.pacing.is_idle() {
            self.book_now(plane, operation, ready)?
        } else {
            self.book_paced(plane, operation, ready)?
        };
        self.horizon = self.horizon.max(done);
        Ok(done)
    }

    #[inline(always)]
    pub(super) fn book_now(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        let priority = match self.pacing.is_collecting() {
            true => Priority::Foreground,
            false if self.has_read_priority && !operation.is_read() => Priority::Background,
            false => self.priority,
        };
        self.book_as((priority, false), plane, operation, (ready, self.now))
    }

    /// Books an operation of paced garbage collection.
    #[inline(always)]
    pub(super) fn book_owed(
        &mut self,
        plane: u64,
        operation: &Operation,
        times: (Nanos, Nanos),
    ) -> Result<Nanos> {
        self.book_as((Priority::Background, true), plane, operation, times)
    }

    #[inline(always)]
    fn book_as(
        &mut self,
        (priority, is_owed): (Priority, bool),
        plane: u64,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Result<Nanos> {
        // Unlike a result, an option comes back in registers.
        match self.waits {
            None => self.book_in_turn(priority, plane, operation, ready, now),
            Some(_) => self.book_measured((priority, is_owed), plane, operation, (ready, now)),
        }
        .ok_or(NO_LANE)
    }

    /// Most operations wait for their plane at most, and in their turn. This is kept short for them.
    #[inline(never)]
    pub(super) fn book_in_turn(
        &mut self,
        priority: Priority,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
        now: Nanos,
    ) -> Option<Nanos> {
        let seat = *self.seats.get(plane as usize)?;
        let (lane, mut channel) = seat.path(&mut self.lanes, &mut self.buses)?;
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
        lane.note(channel, (priority, operation), busy, &self.suspension, now);
        Some(busy.1)
    }

    #[inline(never)]
    fn book_contended(
        &mut self,
        priority: Priority,
        seat: Seat,
        operation: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Option<Nanos> {
        if priority == Priority::HostRead && operation.is_read() {
            if let Some(done) = self.go_ahead(seat, operation, (ready, now)) {
                return Some(done);
            }
        }
        let (lane, mut channel) = seat.path(&mut self.lanes, &mut self.buses)?;
        let bus = channel.as_deref_mut().map(|channel| &mut channel.timeline);
        let busy = match self.groups.of(seat.die, operation.kind) {
            None => place(&mut lane.timeline, bus, operation, (ready, now)),
            Some(window) => {
                let timelines = (&mut lane.timeline, bus);
                let (added, has_joined) =
                    window.book(timelines, seat.member.into(), operation, (ready, now));
                self.joins += u64::from(has_joined);
                added
            }
        };
        lane.note(channel, (priority, operation), busy, &self.suspension, now);
        Some(busy.1)
    }

    /// Books a host's `read` ahead of background work, if that is any sooner. Returns its end.
    #[inline(never)]
    fn go_ahead(
        &mut self,
        seat: Seat,
        read: &Operation,
        (ready, now): (Nanos, Nanos),
    ) -> Option<Nanos> {
        let (Lane { timeline, backlog }, mut channel) =
            seat.path(&mut self.lanes, &mut self.buses)?;
        let has_background = |channel: &Channel<P>| channel.has_background_after(ready);
        if backlog.is_empty() && !channel.as_deref().is_some_and(has_background) {
            return None;
        }
        let bus = channel.as_deref_mut().map(|channel| &mut channel.timeline);
        let free = earliest(timeline, bus, read, ready);
        let turn = (free > ready).then(|| {
            let run = self.waits.as_mut().and_then(|all| all.run_on(seat.lane));
            backlog.turn_of(read, (ready, now), &self.suspension, run)
        });
        if let Some(waits) = &mut self.waits {
            waits.turn = turn.as_ref().map(|turn| turn.start.min(free));
        }
        let turn = turn.filter(|turn| turn.start < free)?;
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
        Some(done)
    }
}
