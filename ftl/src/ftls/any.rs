// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whichever FTL a drive has: what all do, and the way to what only some do.

use super::{demand, fsdv, nameless, nvram, zoned, AnyFtl, Ftl};
use crate::model::{
    error::{Error, Result},
    flash::{Cell, Flash, Nand},
    memory::Platform,
    stats::{Stat, Stats},
    types::{Logical, Nanos, Physical},
};
use core::ops::Range;

impl<P: Platform> AnyFtl<P> {
    pub(crate) fn demand(&self) -> Option<&demand::DemandFtl<P>> {
        match self {
            Self::DemandFtl(ftl) => Some(ftl),
            _ => None,
        }
    }

    /// Before a read of so many bytes.
    #[inline]
    pub(crate) fn begin_read(&mut self, bytes: u64) {
        if let Self::DemandFtl(ftl) = self {
            ftl.begin_read(bytes);
        }
    }

    /// Whether `unit` has data, at no cost.
    pub(crate) fn holds(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> bool {
        self.demand().is_some_and(|ftl| ftl.caches(unit))
            || self.zoned().is_some_and(|ftl| ftl.waits(unit))
            || self.locate(flash, unit).is_some()
    }

    /// At power-on: takes over from the `old` FTL what outlasts a cut.
    pub(crate) fn inherit(&mut self, old: &mut Self) {
        match (self, old) {
            (Self::NamelessFtl(new), Self::NamelessFtl(old)) => new.inherit(old),
            (Self::FsdvFtl(new), Self::FsdvFtl(old)) => new.inherit(old),
            (Self::DemandFtl(new), Self::DemandFtl(old)) => new.inherit(old),
            (Self::ZonedFtl(new), Self::ZonedFtl(old)) => new.inherit(old),
            (Self::MuninnFtl(new), Self::MuninnFtl(old)) => new.inherit(old),
            (Self::NvramFtl(new), Self::NvramFtl(old)) => core::mem::swap(new, old),
            _ => {}
        }
    }

    /// Does a step of the work that waits for idle time. Returns whether there was any.
    pub(crate) fn chore(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<bool> {
        match self {
            Self::PageFtl(ftl) => ftl.chore(flash, now),
            _ => Ok(false),
        }
    }

    /// Fills in the levels that only it has.
    pub(crate) fn report(&self, stats: &mut Stats) {
        match self {
            Self::PageFtl(ftl) => stats.set(Stat::SlcFreeBytes, ftl.slc_free_bytes()),
            Self::DemandFtl(ftl) => stats.set(Stat::CacheBytes, ftl.cache_bytes()),
            Self::NamelessFtl(ftl) => ftl.report(stats),
            Self::ObjectFtl(ftl) => ftl.report(stats),
            Self::MuninnFtl(ftl) => ftl.report(stats),
            Self::NvramFtl(ftl) => ftl.report(stats),
            _ => {}
        }
    }

    /// For an image: the first unit from the one numbered `from` on that only a capacitor keeps, with
    /// its number and its offset.
    pub(crate) fn next_waiting(&self, from: u64) -> Option<(u64, u64, &Cell<P::Payload>)> {
        match self {
            Self::ZonedFtl(ftl) => ftl
                .next_waiting(from)
                .map(|cell| (cell.oob.logical.0, 0, cell)),
            Self::MuninnFtl(ftl) => ftl.next_waiting(from),
            _ => None,
        }
    }

    pub(crate) fn zoned(&self) -> Option<&zoned::ZonedFtl<P>> {
        match self {
            Self::ZonedFtl(ftl) => Some(ftl),
            _ => None,
        }
    }

    pub(crate) fn zoned_mut(&mut self) -> Result<&mut zoned::ZonedFtl<P>> {
        match self {
            Self::ZonedFtl(ftl) => Ok(ftl),
            _ => Err(Error::Unsupported),
        }
    }

    pub(crate) fn nvram(&self) -> Option<&nvram::NvramFtl<P>> {
        match self {
            Self::NvramFtl(ftl) => Some(ftl),
            _ => None,
        }
    }

    pub(crate) fn nameless(&self) -> Option<&nameless::NamelessFtl<P>> {
        match self {
            Self::NamelessFtl(ftl) => Some(ftl),
            _ => None,
        }
    }

    pub(crate) fn nameless_mut(&mut self) -> Result<&mut nameless::NamelessFtl<P>> {
        match self {
            Self::NamelessFtl(ftl) => Ok(ftl),
            _ => Err(Error::Unsupported),
        }
    }

    #[inline]
    pub(crate) fn fsdv(&self) -> Option<&fsdv::FsdvFtl<P>> {
        match self {
            Self::FsdvFtl(ftl) => Some(ftl),
            _ => None,
        }
    }

    pub(crate) fn fsdv_mut(&mut self) -> Result<&mut fsdv::FsdvFtl<P>> {
        match self {
            Self::FsdvFtl(ftl) => Ok(ftl),
            _ => Err(Error::Unsupported),
        }
    }
}

impl<P: Platform> Ftl<P> for AnyFtl<P> {
    #[inline(always)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        dispatch!(self, ftl => ftl.read(flash, unit, now))
    }

    fn locate(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        dispatch!(self, ftl => ftl.locate(flash, unit))
    }

    fn starts_page(&self, previous: Logical, unit: Logical) -> bool {
        dispatch!(self, ftl => ftl.starts_page(previous, unit))
    }

    fn gathers(&self, unit: Logical) -> bool {
        dispatch!(self, ftl => ftl.gathers(unit))
    }

    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        dispatch!(self, ftl => ftl.write(flash, cells, now))
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        dispatch!(self, ftl => ftl.discard(flash, units, now))
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        dispatch!(self, ftl => ftl.recover(flash, now))
    }

    fn sequence_of(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> u64 {
        dispatch!(self, ftl => ftl.sequence_of(flash, unit))
    }

    fn drain(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        dispatch!(self, ftl => ftl.drain(flash, now))
    }

    fn flush(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        dispatch!(self, ftl => ftl.flush(flash, now))
    }

    fn has_unflushed(&self) -> bool {
        dispatch!(self, ftl => ftl.has_unflushed())
    }

    #[inline]
    fn next_due(&self) -> Nanos {
        dispatch!(self, ftl => ftl.next_due())
    }

    fn advance(&mut self, flash: &mut impl Flash<P::Payload>, then: Nanos, now: Nanos) -> Result {
        dispatch!(self, ftl => ftl.advance(flash, then, now))
    }

    fn map_bytes(&self) -> u64 {
        dispatch!(self, ftl => ftl.map_bytes())
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        dispatch!(self, ftl => ftl.check(flash))
    }
}
