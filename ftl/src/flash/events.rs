// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The latest events, which the work that an FTL counts raises.

use crate::model::{
    base::prelude::*,
    upcall::{Event, KEPT_EVENTS},
};

/// The events about objects that are raised: those of these `kinds`, if the id has these `bits` in its `mask`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interest {
    pub(crate) kinds: u64,
    pub(crate) mask: ObjectId,
    pub(crate) bits: ObjectId,
}

impl Interest {
    fn covers(&self, kind: EventKind, id: u128) -> bool {
        (self.kinds >> kind as u64) & 1 != 0 && id & u128::from(self.mask) == self.bits.into()
    }
}

/// A ring of the latest events. Each reader keeps its own place.
#[derive(Clone)]
pub(crate) struct Events<P: Platform> {
    /// Each with its object, or 0.
    ring: Array<P, (Event, ObjectId)>,
    pub(crate) interest: Interest,
    last: u64,
    /// The latest of its kind, which is never dropped.
    power_on: Event,
}

impl<P: Platform> Events<P> {
    pub(crate) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            ring: memory.array::<P, _>(KEPT_EVENTS)?,
            interest: Interest::default(),
            last: 0,
            power_on: Event::default(),
        })
    }

    pub(crate) fn raise(&mut self, work: Work, time: Nanos) {
        let (kind, value, object) = match work {
            Work::Object(kind, id) if self.interest.covers(kind, ObjectId::from(id).into()) => {
                (kind, 0, id.into())
            }
            Work::Cleaned(units) => (EventKind::Cleaning, units, ObjectId::default()),
            Work::WearSwap(units) => (EventKind::Wear, units, ObjectId::default()),
            Work::SpaceLow(units) => (EventKind::SpaceLow, units, ObjectId::default()),
            _ => return,
        };
        self.push(kind, value, object, time);
    }

    pub(crate) fn raise_power_on(&mut self, recovery: Nanos, time: Nanos) {
        self.power_on = self.push(EventKind::PowerOn, recovery.0, ObjectId::default(), time);
    }

    pub(crate) fn last_power_on(&self) -> u64 {
        self.power_on.sequence
    }

    fn push(&mut self, kind: EventKind, value: u64, object: ObjectId, time: Nanos) -> Event {
        self.last += 1;
        let event = Event {
            sequence: self.last,
            time,
            kind,
            value,
        };
        if let Ok(slot) = self.ring.at_mut(self.last % KEPT_EVENTS) {
            *slot = (event, object);
        }
        event
    }

    pub(crate) fn postpone(&mut self, time: Nanos) {
        for (event, _) in self.ring.iter_mut() {
            event.time = event.time + time;
        }
    }

    #[inline]
    pub(crate) fn last(&self) -> u64 {
        self.last
    }

    pub(crate) fn next(&self, after: u64) -> Option<(Event, ObjectId)> {
        let last_dropped = self.last.saturating_sub(KEPT_EVENTS);
        if after < self.power_on.sequence && self.power_on.sequence <= last_dropped {
            return Some((self.power_on, ObjectId::default()));
        }
        let sequence = after.max(last_dropped).checked_add(1)?;
        let event = *self.ring.at(sequence % KEPT_EVENTS).ok()?;
        (sequence <= self.last).then_some(event)
    }
}
