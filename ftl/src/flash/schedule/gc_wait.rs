// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How much of a command's latency goes to garbage collection. It only watches, and only if asked to.
//!
//! An operation has waited as long as whatever made it ready, and then for the collection on its own
//! plane and bus. Its [`Trail`] hands the sum on. A command that waits for an earlier one's work
//! takes the part of that since its own arrival.

use super::{
    spans::{share, Spans},
    trails::{Ending, Trail, Trails},
    Priority, Schedule, Seat,
};
use crate::model::{base::prelude::*, flash::operation::Operation};

/// When garbage collection has a lane.
#[derive(Clone)]
struct LaneSpans<P: Platform> {
    /// By its timeline, with the time in which it waits for collection's transfers on its bus.
    booked: Spans<P>,
    /// It is idle, since its next operation is collection that is not ready, or waits for some on another lane.
    stalled: Spans<P>,
    /// By its backlog, in which reads have pushed that work back.
    run: Spans<P>,
}

impl<P: Platform> LaneSpans<P> {
    fn held_up(&self, from: Nanos, to: Nanos) -> Nanos {
        (self.booked.within(from, to) + self.stalled.within(from, to)).min(to - from)
    }
}

/// An operation that has been given its time.
struct Booking<'a> {
    seat: Seat,
    operation: &'a Operation,
    is_collection: bool,
    /// When its FTL had it ready, and when its block was too.
    asked: Nanos,
    ready: Nanos,
    /// When its lane had room for it, and where the lane's bookings ended before.
    free: Nanos,
    tail: Nanos,
    done: Nanos,
}

#[derive(Clone)]
pub(super) struct GcWaits<P: Platform> {
    lanes: Array<P, Option<LaneSpans<P>>>,
    buses: Array<P, Option<Spans<P>>>,
    trails: Trails<P>,
    ram: Nanos,
    /// When the read that is being booked gets its plane, if the backlog has been run until then.
    pub(super) turn: Option<Nanos>,
}

impl<P: Platform> GcWaits<P> {
    fn new(config: &Config, (lanes, buses): (usize, usize)) -> Result<Self> {
        // It is the observer's memory, and no counter of the drive is to show it.
        let memory = &mut Memory::new(u64::MAX);
        let mut waits = Self {
            lanes: Array::new(lanes)?,
            buses: Array::new(buses)?,
            trails: Trails::new(config, memory)?,
            ram: config.timing.ram,
            turn: None,
        };
        for lane in waits.lanes.iter_mut() {
            *lane = Some(LaneSpans {
                booked: Spans::new(memory)?,
                stalled: Spans::new(memory)?,
                run: Spans::new(memory)?,
            });
        }
        for bus in waits.buses.iter_mut() {
            *bus = Some(Spans::new(memory)?);
        }
        Ok(waits)
    }

    /// Where the backlog of `lane` notes the collection that it runs.
    pub(super) fn run_on(&mut self, lane: u16) -> Option<&mut Spans<P>> {
        Some(&mut self.lanes.get_mut(usize::from(lane))?.as_mut()?.run)
    }

    fn held_up(&self, lane: u16, from: Nanos, to: Nanos) -> Nanos {
        let lane = self.lanes.get(usize::from(lane)).and_then(Option::as_ref);
        lane.map_or(Nanos(0), |lane| lane.held_up(from, to))
    }

    /// The part of an `earlier` command's wait that one which arrived at `now` has, by waiting for it.
    fn part_since(&self, earlier: &Trail, now: Nanos) -> Nanos {
        let on_lane = self.held_up(earlier.lane, now, earlier.end);
        // A buffer or a place in the controller is also late because of what held it up before then.
        let of_holder = match earlier.ending {
            Ending::Collection | Ending::Operation => Nanos(0),
            Ending::Step | Ending::Buffer => share(
                earlier.waited,
                earlier.end - now,
                earlier.end - earlier.since,
            ),
        };
        on_lane.max(of_holder).min(earlier.waited)
    }

    /// What a command that arrived at `now` has waited for until `time`. Data may have passed through
    /// RAM since that ended, once on its way out of the flash and once on its way in.
    fn trail_to(&self, time: Nanos, now: Nanos) -> Trail {
        let ends = [time, time - self.ram, time - self.ram - self.ram];
        let ends = ends.into_iter().take_while(|&end| end > now);
        let has_begun = time > now + self.ram;
        let found = ends
            .flat_map(|end| self.trails.ending_at(end))
            .filter(|_| has_begun)
            .max_by_key(|trail| (trail.since == now, trail.end, trail.ending));
        match found {
            Some(earlier) if earlier.since != now => Trail {
                waited: self.part_since(&earlier, now),
                since: now,
                ..earlier
            },
            Some(own) => own,
            None => Trail {
                since: now,
                ..Trail::default()
            },
        }
    }

    /// Notes when `booking` keeps its lane and its bus from others. Returns its own wait for them.
    fn occupy(&mut self, booking: &Booking<'_>, now: Nanos) -> Option<Nanos> {
        let &Booking {
            seat,
            operation,
            ready,
            done,
            ..
        } = booking;
        let lane = self.lanes.get_mut(usize::from(seat.lane))?.as_mut()?;
        let bus = self.buses.get_mut(usize::from(seat.channel));
        let (bus, start) = (bus.and_then(Option::as_mut), done - operation.length());
        let on_bus = |from: Nanos| {
            let (from, to) = (from + operation.before, start + operation.before);
            bus.as_ref().map_or(Nanos(0), |bus| bus.within(from, to))
        };
        if let Some(turn) = self.turn.take().filter(|_| !booking.is_collection) {
            return Some(lane.run.within(ready, turn) + on_bus(turn));
        }
        let idle = match start >= booking.tail {
            true => booking.tail.max(ready),
            false => booking.free,
        };
        lane.booked.add((idle, start), on_bus(idle), now);
        if booking.is_collection || !operation.is_read() {
            lane.stalled.take_out((start, done), now);
        }
        if !booking.is_collection {
            // A read is short enough for the gaps, and any other waits behind what is stalled.
            return Some(match operation.is_read() {
                true => lane.booked.within(ready, start),
                false => lane.held_up(ready, start),
            });
        }
        // The plane is of no use to others while a copy passes through RAM.
        let is_next = (booking.tail..=booking.tail + self.ram + self.ram).contains(&start);
        let from = if is_next { booking.tail } else { start };
        lane.booked.add((from, done), done - from, now);
        // A write that needs the block also waits while collection does, whatever that is for.
        let waiting = (booking.tail.max(now), from.min(ready));
        lane.stalled.add(waiting, Nanos::NEVER, now);
        if let Some(bus) = bus {
            let moving = start + operation.before;
            bus.add((moving, moving + operation.bus), operation.bus, now);
        }
        Some(lane.held_up(ready, done))
    }

    /// Follows a `booking` that an FTL has asked for back to its command's arrival.
    fn trace(&mut self, booking: &Booking<'_>, now: Nanos) -> Option<()> {
        let (lane, asked) = (booking.seat.lane, booking.asked);
        let (cause, idle) = (self.trail_to(asked, now), booking.tail.max(now));
        let stalled = cause.waited.min(self.held_up(cause.lane, idle, asked));
        let for_block = self.held_up(lane, asked, booking.ready);
        let trail = Trail {
            end: booking.done,
            ending: match booking.is_collection {
                true => Ending::Collection,
                false => Ending::Operation,
            },
            since: now,
            waited: cause.waited + for_block + self.occupy(booking, now)?,
            lane,
        };
        self.trails.add(trail, now);
        let spans = self.lanes.get_mut(usize::from(lane))?.as_mut()?;
        spans.stalled.add((idle, asked), stalled, now);
        Some(())
    }
}

impl<P: Platform> Schedule<P> {
    pub(in crate::model::flash) fn measure_gc_waits(&mut self, config: &Config) -> Result {
        let counts = (self.lanes.len(), self.buses.len());
        self.waits = Some(off_stack::<P, _>(|| GcWaits::new(config, counts))?);
        Ok(())
    }

    /// The time from the latest arrival until `finish` that went to garbage collection.
    pub(in crate::model::flash) fn gc_wait(&self, finish: Nanos) -> Option<Nanos> {
        let trail = self.waits.as_ref()?.trail_to(finish, self.now);
        Some(trail.waited.min(finish - self.now))
    }

    /// Notes that something outside the flash has an `ending` at `end`, because of what was `ready` then.
    #[inline(always)]
    pub(in crate::model::flash) fn follow(&mut self, ready: Nanos, ending: Ending, end: Nanos) {
        if self.waits.is_some() {
            self.add_trail(ready, ending, end);
        }
    }

    #[cold]
    fn add_trail(&mut self, ready: Nanos, ending: Ending, end: Nanos) {
        if let Some(waits) = &mut self.waits {
            let cause = waits.trail_to(ready, self.now);
            let trail = Trail {
                end,
                ending,
                ..cause
            };
            waits.trails.add(trail, self.now);
        }
    }

    /// [`Schedule::book_in_turn`], watched. A paced operation `is_owed`, and no FTL learns of its end.
    #[cold]
    pub(super) fn book_measured(
        &mut self,
        (priority, is_owed): (Priority, bool),
        plane: u64,
        operation: &Operation,
        (ready, past): (Nanos, Nanos),
    ) -> Option<Nanos> {
        let (seat, now, made_up) = (*self.seats.get(plane as usize)?, self.now, self.made_up);
        let lane = usize::from(seat.lane);
        let timeline = &mut self.lanes.get_mut(lane)?.as_mut()?.timeline;
        let booking = Booking {
            seat,
            operation,
            is_collection: is_owed || self.is_collection || self.pacing.is_collecting(),
            asked: self.asked,
            ready,
            free: timeline.earliest(ready, operation.length()),
            tail: timeline.end(),
            done: self.book_in_turn(priority, plane, operation, ready, past)?,
        };
        let (waits, length) = (self.waits.as_deref_mut()?, operation.length());
        if booking.is_collection && self.suspension.yields(priority, operation.kind) {
            self.lanes.get_mut(lane)?.as_mut()?.backlog.mark(length);
        } else if booking.is_collection {
            let span = (booking.done - length, booking.done);
            waits.run_on(seat.lane)?.add(span, length, now);
        }
        if is_owed {
            waits.occupy(&booking, now)?;
        } else {
            waits.trace(&booking, now)?;
        }
        if self.made_up > made_up {
            // No command's own: a flush waits for it, behind all that the lane has booked.
            let trail = Trail {
                end: self.made_up,
                ending: Ending::Operation,
                since: Nanos::NEVER,
                waited: Nanos::NEVER,
                lane: seat.lane,
            };
            waits.trails.add(trail, now);
        }
        Some(booking.done)
    }
}
