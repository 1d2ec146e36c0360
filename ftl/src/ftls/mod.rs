// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash translation layers, and the list of them.

mod copy;
mod demand;
pub(crate) mod fsdv;
mod hybrid;
mod logs;
pub(crate) mod nameless;
mod page;
mod page_map;
mod raw;
mod scan;
mod slc;
mod stripes;
mod translation;
pub(crate) mod zoned;

pub(crate) use translation::MapLayout;
pub use zoned::ZoneLayout;

use crate::model::{
    error::{Error, Result},
    flash::{Cell, Flash, Nand},
    memory::{off_stack, Memory, Platform},
    settings::{Config, SettingError},
    stats::{Stat, Stats},
    types::{Logical, Nanos, Physical},
};
use core::ops::Range;

/// What one entry of a map costs the modelled firmware.
const ENTRY_BYTES: u64 = 4;
/// How many wholly live victims one write may copy before it takes one that is sure to give room.
const FRUITLESS_VICTIMS: usize = 8;

/// What an FTL offers the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interface {
    /// Logical blocks.
    Block,
    /// Logical blocks, and nameless writes beside them.
    Nameless,
    /// The flash itself, and no logical blocks.
    Raw,
    /// Logical blocks, whose addresses the host can exchange for physical ones.
    Fsdv,
    /// Logical blocks in zones, most of which are written only in order.
    Zoned,
}

impl Interface {
    /// Whether it has nameless writes, or the host runs an FTL that has.
    pub fn has_names(self) -> bool {
        matches!(self, Self::Nameless | Self::Raw)
    }
}

/// How an FTL maps, which decides the wear levellers that it works with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// By units, with the whole map in RAM.
    Page,
    /// By units, with the map on flash.
    Demand,
    /// By blocks, with a log.
    Hybrid,
    /// The host holds physical addresses.
    Named,
}

/// A row of the registry.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Description {
    /// Its value of the `ftl` setting.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// What it offers the host.
    pub interface: Interface,
    /// How it maps.
    pub family: Family,
}

/// The value of the `ftl` setting for `name`.
pub(crate) const fn position_of(name: &str) -> u64 {
    let (mut rest, mut position) = (NAMES, 0);
    while let [first, others @ ..] = rest {
        let (mut a, mut b) = (first.as_bytes(), name.as_bytes());
        while let ([x, xs @ ..], [y, ys @ ..]) = (a, b) {
            if *x != *y {
                break;
            }
            (a, b) = (xs, ys);
        }
        if a.is_empty() && b.is_empty() {
            break;
        }
        (rest, position) = (others, position + 1);
    }
    position
}

/// The FTLs that have logical blocks, and take writes to them in any order.
pub fn block_names() -> impl Iterator<Item = &'static str> {
    let ftls = ALL
        .iter()
        .filter(|ftl| !matches!(ftl.interface, Interface::Raw | Interface::Zoned));
    ftls.map(|ftl| ftl.name)
}

/// A map from the host's units to the flash's, with the cleaning that keeps it going.
///
/// A step reserves its memory before it changes anything. So when memory runs out, the FTL is
/// consistent, and every unit still has the data that it had.
pub(crate) trait Ftl<P: Platform> {
    /// Reads the newest copy of `unit`, if it has one.
    #[inline(always)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        match self.locate(flash, unit) {
            Some(at) => flash.read(at, now).map(Some),
            None => Ok(None),
        }
    }

    /// Where the newest copy of `unit` on flash is, at no cost.
    fn locate(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical>;

    /// Whether `unit` should start a page, even if that of the `previous` must be padded.
    fn starts_page(&self, _previous: Logical, _unit: Logical) -> bool {
        false
    }

    /// Whether it gathers `unit` into a page itself.
    fn gathers(&self, _unit: Logical) -> bool {
        false
    }

    /// Writes up to a page of different units, and returns when they are durable.
    ///
    /// The payloads are taken only if it succeeds.
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos>;

    /// Forgets `units`, and returns when a record of that is on flash. Needs no memory.
    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos>;

    /// Makes this new FTL the one that wrote `flash`, whose power may have failed in any operation,
    /// one of an earlier recovery too. Returns the highest sequence number that is not on flash.
    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64>;

    /// The sequence number of the newest copy of `unit`, or 0, at no cost.
    fn sequence_of(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> u64 {
        self.locate(flash, unit)
            .and_then(|at| flash.inspect(at))
            .map_or(0, |oob| oob.sequence)
    }

    /// After a flush: programs what only a capacitor keeps, and returns when that is on flash.
    fn drain(&mut self, _flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        Ok(now)
    }

    /// Programs what the FTL itself holds back, and returns when that is on flash.
    fn flush(&mut self, _flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        Ok(now)
    }

    /// Whether [`Ftl::advance`] has anything to do by `now`.
    fn is_due(&self, _now: Nanos) -> bool {
        false
    }

    /// Does what falls due between the last command, at `then`, and the next, at `now`.
    fn advance(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _then: Nanos,
        _now: Nanos,
    ) -> Result {
        Ok(())
    }

    /// The RAM that the map would take in firmware.
    fn map_bytes(&self) -> u64;

    /// Whether the address in the OOB of `unit` leads back to it.
    fn maps_back(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> bool {
        flash
            .inspect(unit)
            .is_some_and(|oob| self.locate(flash, oob.logical) == Some(unit))
    }

    /// Checks every invariant. Takes time in proportion to the flash in use.
    fn check(&self, flash: &impl Flash<P::Payload>) -> Result;
}

/// Declares the FTLs. Beside its [`Ftl`] type, with a `new(config, memory)`, a module has a
/// `blocks_needed(config)`: the least flash that it works in.
macro_rules! registry {
    ($($module:ident::$ftl:ident, $interface:ident, $family:ident { $($name:literal: $summary:literal,)* })*) => {
        /// The values of the `ftl` setting.
        pub const NAMES: &[&str] = &[$($($name,)*)*];
        /// The same, with what they are.
        pub const ALL: &[Description] = &[$($(Description {
            name: $name,
            summary: $summary,
            interface: Interface::$interface,
            family: Family::$family,
        },)*)*];

        pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
            match config.ftl {
                $($($name)|* => $module::blocks_needed(config),)*
                _ => Ok(0),
            }
        }

        #[allow(clippy::enum_variant_names)]
        pub(crate) enum AnyFtl<P: Platform> {
            $($ftl(P::Boxed<$module::$ftl<P>>),)*
        }

        impl<P: Platform> AnyFtl<P> {
            pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
                match config.ftl {
                    $($($name)|* => off_stack::<P, _>(|| $module::$ftl::new(config, memory)).map(Self::$ftl),)*
                    _ => Err(Error::Corrupt("the FTL is not registered")),
                }
            }
        }

        /// Evaluates `$call` with `$inner` bound to the FTL inside `$any`.
        macro_rules! dispatch {
            ($any:expr, $inner:ident => $call:expr) => {
                match $any {
                    $(AnyFtl::$ftl($inner) => $call,)*
                }
            };
        }
    };
}

registry! {
    page::PageFtl, Block, Page {
        "page": "An entry in RAM for each unit",
    }
    hybrid::HybridFtl, Block, Hybrid {
        "hybrid": "FAST: an entry for each block, and a log that all share",
        "bast": "A log block for each logical block that is being written",
        "faster": "FAST, with a second chance in the log",
        "adapt": "FAST, with a log that is divided and kept as the workload suggests",
        "waftl": "A log whose hot data goes on to page-mapped blocks",
    }
    demand::DemandFtl, Block, Demand {
        "dftl": "A page map on flash, with single entries in RAM",
        "treeftl": "The same, with translation pages and data in a tree in RAM",
        "aps": "The same, with RAM divided between entries and data as ghost caches suggest",
        "jtl": "The same, with half of the RAM for entries and half for data",
    }
    nameless::NamelessFtl, Nameless, Named {
        "nameless": "The drive names the data, and the host keeps the names",
    }
    raw::RawFtl, Raw, Named {
        "raw": "No FTL: the host programs and erases",
    }
    fsdv::FsdvFtl, Fsdv, Named {
        "fsdv": "A page map of only what the host has not de-virtualized",
    }
    zoned::ZonedFtl, Zoned, Page {
        "zoned": "Host-managed zones, as in NVMe ZNS",
    }
}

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
            _ => {}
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

    #[inline]
    fn is_due(&self, now: Nanos) -> bool {
        dispatch!(self, ftl => ftl.is_due(now))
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
