// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Read-ahead: the pages that follow a sequential stream of reads are fetched before it asks.
//!
//! Only places and times are kept. A read still finds its data through the FTL, and is spared the
//! flash's time if the unit is where it was fetched from.

use super::{Drive, Extent, Medium};
use crate::model::{parts::ftl::Ftl, prelude::*};
use core::ops::Range;

/// The streams that are followed at a time.
const STREAMS: u64 = 16;

#[derive(Clone, Default)]
struct Stream {
    /// The byte after its last read, unless it has had none.
    next: Option<u64>,
    /// How many units it is read ahead by. It doubles with each read.
    window: u64,
    /// The units that have been fetched.
    fetched: Range<u64>,
    /// The number of its last read among all.
    used: u64,
}

#[derive(Clone)]
pub(super) struct ReadAhead<P: Platform> {
    /// The longest window.
    units: u64,
    streams: Array<P, Stream>,
    /// A ring for each stream: where a unit was fetched from, and when it is in RAM.
    places: Array<P, Option<(Physical, Nanos)>>,
    reads: u64,
}

impl<P: Platform> ReadAhead<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = &config.geometry;
        let units = (config.settings.get(Key::ReadAhead) / geometry.unit_bytes)
            .next_multiple_of(geometry.units_per_page);
        Ok(Self {
            units,
            streams: memory.array::<P, _>(STREAMS * units.min(1))?,
            places: memory.array::<P, _>(STREAMS * units)?,
            reads: 0,
        })
    }

    pub(super) fn clear(&mut self) {
        self.streams.fill(Stream::default());
    }

    /// The stream that `extent` continues. If there is none, it may be the start of one.
    pub(super) fn follow(&mut self, extent: Extent) -> Option<u64> {
        self.reads += 1;
        let (next, used) = (Some(extent.offset + extent.len), self.reads);
        let mut streams = (0..).zip(self.streams.iter_mut());
        if let Some((index, stream)) = streams.find(|(_, of)| of.next == Some(extent.offset)) {
            (stream.next, stream.used) = (next, used);
            return Some(index);
        }
        let oldest = self.streams.iter_mut().min_by_key(|stream| stream.used)?;
        *oldest = Stream {
            next,
            used,
            ..Stream::default()
        };
        None
    }

    fn slot(&self, stream: u64, unit: u64) -> u64 {
        stream * self.units + unit % self.units.max(1)
    }

    /// Where `unit` was fetched from for `stream`, and when it is in RAM.
    pub(super) fn find(&self, stream: u64, unit: Logical) -> Option<(Physical, Nanos)> {
        let place = *self.places.at(self.slot(stream, unit.0)).ok()?;
        place.filter(|_| matches!(self.streams.at(stream), Ok(of) if of.fetched.contains(&unit.0)))
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Fetches what follows `extent` in `stream`, once that has left the buffer at `ready`.
    #[inline(never)]
    pub(super) fn read_ahead(&mut self, stream: u64, extent: Extent, ready: Nanos) -> Result {
        let Some(ahead) = self
            .controller
            .as_deref_mut()
            .map(|own| &mut own.read_ahead)
        else {
            return Ok(());
        };
        let (unit_bytes, per_page) = (self.geometry.unit_bytes, self.geometry.units_per_page);
        let next = (extent.offset + extent.len) / unit_bytes;
        let state = ahead.streams.at_mut(stream)?;
        let least = (extent.len / unit_bytes).max(per_page);
        state.window = (2 * state.window.max(least)).min(ahead.units);
        // Up to the end of a page, so that each is sensed once.
        let end = ((next + state.window) / per_page * per_page).min(self.config.units());
        let wanted = state.fetched.end.max(next)..end;
        state.fetched = next..end.max(wanted.start);
        for unit in wanted {
            let at = self.ftl.locate(&self.flash, Logical(unit));
            // What cannot be read now is left to the request that wants it.
            let done = at.and_then(|at| self.flash.borrow_mut().read_ahead(at, ready).ok());
            let slot = ahead.slot(stream, unit);
            *ahead.places.at_mut(slot)? = at.zip(done);
        }
        Ok(())
    }
}
