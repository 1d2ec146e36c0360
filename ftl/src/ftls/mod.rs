// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash translation layers, and the list of them.

mod copy;
mod demand;
pub(crate) mod fsdv;
mod hybrid;
mod logs;
pub(crate) mod muninn;
pub(crate) mod nameless;
pub(crate) mod nvram;
mod object;
mod page;
mod page_map;
mod raw;
mod scan;
mod segments;
mod slc;
pub(crate) mod store;
mod stripes;
mod translation;
pub(crate) mod zoned;

pub use muninn::{MAX_KEY, MAX_SNAPSHOTS, MAX_STEPS};
pub use store::MAX_ATTRIBUTES;
pub(crate) use translation::MapLayout;
pub use zoned::ZoneLayout;

use crate::model::{
    error::{Error, Result},
    flash::{Cell, Flash, Nand},
    memory::{off_stack, Memory, Platform},
    settings::{Config, SettingError},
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
    /// Objects, and no logical blocks.
    Object,
    /// Keys with versions, and logical blocks that are keys too.
    KeyValue,
}

impl Interface {
    /// Whether it has logical blocks.
    pub fn has_blocks(self) -> bool {
        !matches!(self, Self::Raw | Self::Object)
    }

    /// Whether it lays out the bytes of units itself, and so needs payloads that have them.
    pub fn is_store(self) -> bool {
        matches!(self, Self::Object | Self::KeyValue)
    }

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
    /// It stores objects or keys.
    Store,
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

/// The FTLs that map logical blocks, and take writes to them in any order.
pub fn block_names() -> impl Iterator<Item = &'static str> {
    let ftls = ALL.iter().filter(|ftl| {
        !matches!(ftl.interface, Interface::Raw | Interface::Zoned) && !ftl.interface.is_store()
    });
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

    /// Where the newest copy of `unit` on flash is, at no cost. A store cannot say.
    fn locate(&self, _flash: &impl Flash<P::Payload>, _unit: Logical) -> Option<Physical> {
        None
    }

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
        _flash: &mut impl Flash<P::Payload>,
        _cells: &mut [Cell<P::Payload>],
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

    /// Forgets `units`, and returns when a record of that is on flash. Needs no memory.
    fn discard(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _units: Range<u64>,
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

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

    /// Whether it holds changes that a power cut would lose, and that [`Ftl::flush`] would keep.
    fn has_unflushed(&self) -> bool {
        false
    }

    /// From when on [`Ftl::advance`] has something to do.
    fn next_due(&self) -> Nanos {
        Nanos::NEVER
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
    object::ObjectFtl, Object, Store {
        "object": "Objects in logs, found by a wandering tree, with parity",
    }
    muninn::MuninnFtl, KeyValue, Store {
        "muninn": "Keys with versions, placed by hashes and found by Bloom filters",
    }
    nvram::NvramFtl, Object, Store {
        "nvram": "Objects on byte-addressable memory that wears by the line",
    }
}

// After the registry, whose `dispatch!` it uses.
mod any;
