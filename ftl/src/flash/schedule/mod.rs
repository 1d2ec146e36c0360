// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How flash operations wait for planes and buses.

mod dies;

use super::{operation::Operation, Timeline};
use crate::model::base::prelude::*;
use dies::Dies;

/// The free slots that a timeline remembers. A bus has those of all its planes to keep.
const PLANE_GAPS: u64 = 128;
const BUS_GAPS: u64 = 4096;

/// The timelines of all planes and buses.
pub(super) struct Schedule<P: Platform> {
    /// The channel of each plane, if there are `buses`.
    channels: P::Array<u16>,
    planes: P::Array<Option<Timeline<P>>>,
    /// Empty where every plane has its own bus, which is then free whenever the plane is.
    buses: P::Array<Option<Timeline<P>>>,
    now: Nanos,
    /// Only where operations can join or suspend each other.
    pub(super) dies: Option<P::Boxed<Dies<P>>>,
}

fn timelines<P: Platform>(
    count: u64,
    gaps: u64,
    shortest: Nanos,
    memory: &mut Memory,
) -> Result<P::Array<Option<Timeline<P>>>> {
    let mut timelines = memory.array::<P, _>(count)?;
    for timeline in timelines.iter_mut() {
        *timeline = Some(Timeline::new(gaps, shortest, memory)?);
    }
    Ok(timelines)
}

#[inline(always)]
fn timeline<P: Platform>(all: &mut [Option<Timeline<P>>], index: u64) -> Result<&mut Timeline<P>> {
    let timeline = all.at_mut(index)?.as_mut();
    timeline.ok_or(Error::Corrupt("a plane has no timeline"))
}

/// Books `operation` at the first time that suits both `plane` and `bus`, and returns its end.
#[inline(always)]
fn place<P: Platform>(
    plane: &mut Timeline<P>,
    bus: Option<&mut Timeline<P>>,
    operation: Operation,
    (ready, now): (Nanos, Nanos),
) -> Nanos {
    let length = operation.length();
    let mut start = plane.earliest(ready, length);
    if let Some(bus) = bus {
        loop {
            let wanted = start + operation.before;
            let granted = bus.earliest(wanted, operation.bus);
            if granted == wanted {
                break bus.book(granted, operation.bus, now);
            }
            start = plane.earliest(granted - operation.before, length);
        }
    }
    plane.book(start, length, now);
    start + length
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
            timing.transfer()
        } else {
            timing.read()
        };
        let program = timing.program(geometry.units_per_page);
        let operations = [read, program, timing.erase()];
        let mut timelines = |count: u64, gaps: u64, part: fn(&Operation) -> Nanos| -> Result<_> {
            let lengths = operations.iter().map(part);
            let used = lengths.filter(|&length| length > Nanos(0));
            timelines::<P>(count, gaps, used.min().unwrap_or_default(), memory)
        };
        let is_shared = geometry.channels < geometry.planes;
        let shared = if is_shared { geometry.channels } else { 0 };
        let planes = timelines(geometry.planes, PLANE_GAPS, Operation::length)?;
        let buses = timelines(shared, BUS_GAPS, |operation| operation.bus)?;
        let mut channels = memory.array::<P, u16>(if is_shared { geometry.planes } else { 0 })?;
        for (plane, channel) in (0..).zip(channels.iter_mut()) {
            *channel = geometry.channel_of(plane) as u16;
        }
        Ok(Self {
            channels,
            planes,
            buses,
            now: Nanos(0),
            dies: off_stack_if::<P, _>(Dies::<P>::are_needed(config), || {
                Dies::new(config, memory)
            })?,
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

    /// When the last booking ends.
    pub(super) fn idle_at(&self) -> Nanos {
        let ends = self.planes.iter().flatten().map(Timeline::end);
        ends.max().unwrap_or_default()
    }

    /// Forgets all bookings.
    pub(super) fn clear(&mut self) {
        let all = self.planes.iter_mut().chain(self.buses.iter_mut());
        all.flatten().for_each(Timeline::clear);
        self.dies.iter_mut().for_each(|dies| dies.clear());
    }

    /// Books `operation` at the first time that suits both plane and bus, and returns its end.
    pub(super) fn book(&mut self, plane: u64, operation: Operation, ready: Nanos) -> Result<Nanos> {
        let channel = self.channels.get(plane as usize);
        let bus = channel.and_then(|&channel| self.buses.get_mut(usize::from(channel))?.as_mut());
        let times = (ready, self.now);
        match &mut self.dies {
            None => timeline(&mut self.planes, plane).map(|own| place(own, bus, operation, times)),
            Some(dies) => dies.book((&mut self.planes, bus), plane, operation, times),
        }
    }
}
