// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Gathers units into pages, where a page is larger than a unit.

use crate::model::{
    parts::{ftl::Ftl, pad_timer::PadTimer},
    prelude::*,
};
use core::ops::Range;

/// One page of controller RAM in front of the FTL.
///
/// A write finishes once it is in here, but the one that fills the page waits for the flash. That
/// holds the host to the flash's pace. The FTL keeps a unit's old copy until the page is written.
/// A capacitor backs it, unless it lies behind a volatile write buffer.
#[derive(Clone)]
struct Lane<P: Platform> {
    /// `cells[..len]` wait, and are different units. Between steps there is room for one more.
    cells: Array<P, Cell<P::Payload>>,
    len: usize,
    ram: Nanos,
    /// When the waiting units are written, even if the page is not full.
    timer: PadTimer,
    /// When the last of them has arrived.
    arrived: Nanos,
    /// When every write that finished in here, and has left, is on flash.
    durable: Nanos,
}

impl<P: Platform> Lane<P> {
    fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            cells: memory.array::<P, _>(config.geometry.units_per_page)?,
            len: 0,
            // Behind a write buffer, whose data waits for any length of time, so does this.
            timer: PadTimer::new(match config.settings.get(Key::WriteBuffer) {
                0 => config.pad_after,
                _ => Nanos::NEVER,
            }),
            ram: config.timing.ram,
            arrived: Nanos(0),
            durable: Nanos(0),
        })
    }

    #[inline]
    fn waiting(&mut self) -> &mut [Cell<P::Payload>] {
        self.cells.get_mut(..self.len).unwrap_or_default()
    }

    #[inline]
    fn find(&self, unit: Logical) -> Option<&Cell<P::Payload>> {
        let mut waiting = self.cells.iter().take(self.len);
        waiting.find(|cell| cell.oob.logical == unit)
    }

    /// The time-out of a part-filled page, if that has passed at `now`.
    #[inline]
    fn overdue(&self, now: Nanos) -> Option<Nanos> {
        Some(self.timer.deadline()).filter(|&deadline| self.len > 0 && deadline <= now)
    }

    /// Takes a unit, and returns when its write is finished. If it fails, the unit is not taken.
    #[inline(always)]
    fn write(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let is_same = |other: &&mut Cell<_>| other.oob.logical == cell.oob.logical;
        if let Some(waiting) = self.waiting().iter_mut().find(is_same) {
            *waiting = cell;
            self.arrived = self.arrived.max(now);
            self.timer.note_write(false, now);
            return Ok(now + self.ram);
        }
        let mut done = now + self.ram;
        let previous = self.waiting().last().map(|cell| cell.oob.logical);
        if previous.is_some_and(|previous| ftl.starts_page(previous, cell.oob.logical)) {
            done = done.max(self.program(ftl, flash, now)?);
        }
        // A page does not wait for the units of those before it.
        self.arrived = match self.len {
            0 => now,
            _ => self.arrived.max(now),
        };
        *self.cells.at_mut(self.len as u64)? = cell;
        if self.len + 1 < self.cells.len() {
            self.timer.note_write(self.len == 0, now);
            self.len += 1;
            return Ok(done);
        }
        match ftl.write(flash, &mut self.cells, self.arrived) {
            Ok(programmed) => {
                if core::mem::take(&mut self.len) > 0 {
                    self.durable = self.durable.max(programmed);
                }
                Ok(programmed)
            }
            Err(error) => {
                *self.cells.at_mut(self.len as u64)? = Cell::default();
                Err(error)
            }
        }
    }

    /// Writes the waiting units as a padded page, and returns when that is on flash.
    fn program(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let ready = now.max(self.arrived);
        let programmed = ftl.write(flash, self.waiting(), ready)?;
        (self.durable, self.len) = (self.durable.max(programmed), 0);
        Ok(programmed)
    }

    /// The same if there are any, and returns when all finished writes are durable.
    fn flush(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.len > 0 {
            self.program(ftl, flash, now)?;
        }
        Ok(self.durable.max(now + self.ram))
    }

    /// Keeps the units for which `keep` says so. It may change their sequence numbers.
    fn retain(&mut self, mut keep: impl FnMut(&mut Cell<P::Payload>) -> bool) {
        let waiting = self.waiting();
        let mut kept = 0;
        for index in 0..waiting.len() {
            if waiting.get_mut(index).is_some_and(&mut keep) {
                waiting.swap(kept, index);
                kept += 1;
            }
        }
        let dropped = waiting.get_mut(kept..).unwrap_or_default();
        dropped.fill_with(Cell::default);
        self.len = kept;
    }
}

/// Such a page for each placement stream. No unit is in two.
#[derive(Clone)]
pub(crate) struct PageBuffer<P: Platform> {
    /// Empty where a page is one unit.
    lanes: Array<P, Option<Lane<P>>>,
    ram: Nanos,
}

impl<P: Platform> PageBuffer<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        // An FTL that names each unit as it comes must gather pages itself.
        let gathers = config.geometry.units_per_page > 1 && !config.interface.has_names();
        let mut lanes = memory.array::<P, _>(u64::from(gathers) * (1 + config.streams()))?;
        for lane in lanes.iter_mut() {
            *lane = Some(Lane::new(config, memory)?);
        }
        Ok(Self {
            lanes,
            ram: config.timing.ram,
        })
    }

    pub(super) fn len(&self) -> u64 {
        let lanes = self.lanes.iter().flatten();
        lanes.map(|lane| lane.len as u64).sum()
    }

    /// When the finished writes that have left it are on flash.
    pub(super) fn durable(&self) -> Nanos {
        let lanes = self.lanes.iter().flatten();
        lanes.map(|lane| lane.durable).fold(Nanos(0), Nanos::max)
    }

    /// Whether it fills several pages side by side.
    pub(super) fn has_streams(&self) -> bool {
        self.lanes.len() > 1
    }

    #[inline]
    pub(super) fn find(&self, unit: Logical) -> Option<&Cell<P::Payload>> {
        self.lanes.iter().find_map(|lane| lane.as_ref()?.find(unit))
    }

    /// The first time-out of a part-filled page.
    #[inline]
    pub(super) fn next_due(&self) -> Nanos {
        let lanes = self.lanes.iter().flatten();
        lanes
            .filter_map(|lane| lane.overdue(Nanos::NEVER))
            .fold(Nanos::NEVER, Nanos::min)
    }

    /// Takes a unit, and returns when its write is finished. If it fails, the unit is not taken.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.lanes.is_empty() || ftl.gathers(cell.oob.logical) {
            return ftl.write(flash, &mut [cell], now);
        }
        let (unit, stream) = (cell.oob.logical, cell.hint.stream);
        let lane = self.lanes.at_mut(stream.into())?.as_mut();
        let done = lane.ok_or(Error::NoStream)?.write(ftl, flash, cell, now)?;
        let others = (0..)
            .zip(self.lanes.iter_mut().flatten())
            .filter(|&(other, _)| other != stream);
        others.for_each(|(_, lane)| lane.retain(|cell| cell.oob.logical != unit));
        Ok(done)
    }

    /// At the end of a command that the drive has `held` up.
    pub(super) fn pause_padding(&mut self, held: &Range<Nanos>) {
        for lane in self.lanes.iter_mut().flatten() {
            lane.timer.pause(held);
        }
    }

    /// Writes the pages whose time-outs fall between `then` and `now`.
    pub(super) fn pad(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        then: Nanos,
        now: Nanos,
    ) -> Result {
        for lane in self.lanes.iter_mut().flatten() {
            if let Some(deadline) = lane.overdue(now) {
                lane.flush(ftl, flash, deadline.max(then))?;
            }
        }
        Ok(())
    }

    /// Writes all waiting units, and returns when all finished writes are durable.
    pub(super) fn flush(
        &mut self,
        ftl: &mut impl Ftl<P>,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut lanes = self.lanes.iter_mut().flatten();
        lanes.try_fold(now + self.ram, |done, lane| {
            Ok(done.max(lane.flush(ftl, flash, now)?))
        })
    }

    /// Keeps the units for which `keep` says so. It may change their sequence numbers.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut Cell<P::Payload>) -> bool) {
        for lane in self.lanes.iter_mut().flatten() {
            lane.retain(&mut keep);
        }
    }
}
