// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page map in which an address can take over the data of another, and many change as one.
//!
//! An OOB names the one address that its unit was written to, and never changes. So when a unit gets
//! other addresses, they go into the map journal (`flash/journal.rs`), each with the unit's *stamp*. That is
//! its sequence number, which a copy keeps, so garbage collection writes nothing to the journal. The
//! writes of a transaction have no address in their OOBs, and count only once the journal has them.
//!
//! After Oh et al., *SHARE Interface in Flash Storage for Relational and NoSQL Databases*, and Woon-Hak Kang
//! et al., *X-FTL: Transactional FTL for SQLite Databases*.
//!
//! # Invariants
//!
//! - The address in an OOB counts for nothing while the journal has that unit's stamp.
//! - The journal keeps a stamp until the records' bitmaps say that its unit is dead.
//! - An address with an entry in the journal is discarded there, even if it has been overwritten since.

mod commit;
mod journal;
mod recover;
mod table;

pub(crate) use commit::{Change, Source};
pub(crate) use table::ShareTable;

use super::{
    blocks::Blocks,
    copy::{Directory, L2p},
    ftl::ENTRY_BYTES,
    page_map::PageMap,
};
use crate::model::prelude::*;
use core::ops::Range;

/// The most addresses that lead to one unit of flash. Garbage collection changes them all to move it.
pub const MAX_SHARERS: u64 = 255;

#[derive(Clone)]
pub(crate) struct SharingMap<P: Platform> {
    pub(crate) pages: PageMap<P>,
    /// From the first commit on.
    table: Option<Boxed<P, ShareTable<P>>>,
    /// The logical units, and those of the flash.
    units: (u64, u64),
}

impl<P: Platform> SharingMap<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            pages: PageMap::new(config.units(), memory)?,
            table: None,
            units: (config.units(), config.geometry.units()),
        })
    }

    #[inline]
    pub(crate) fn table(&self) -> Option<&ShareTable<P>> {
        self.table.as_deref()
    }

    /// Makes the table if there is none.
    fn parts(&mut self, memory: &mut Memory) -> Result<(&mut PageMap<P>, &mut ShareTable<P>)> {
        let table = match self.table.take() {
            Some(table) => table,
            None => off_stack::<P, _>(|| ShareTable::new(self.units, memory))?,
        };
        Ok((&mut self.pages, self.table.insert(table)))
    }

    /// Forgets `units`, and returns when that is on flash.
    pub(crate) fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        mut units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.pages.first_in(&units).is_none() {
            return Ok(now);
        }
        if let Some(table) = self.table.as_deref_mut() {
            if table.is_in_journal(&units, flash.journal()?.start) {
                return table.discard(flash, (blocks, &mut self.pages), units, now);
            }
        }
        let done = blocks.record_discard(flash, units.clone(), now)?;
        while let Some(old) = self.pages.take_next(&mut units) {
            blocks.invalidate(flash, old, done)?;
        }
        Ok(done)
    }

    /// The firmware would keep a stamp and a link beside each entry that the journal has.
    pub(crate) fn bytes(&self) -> u64 {
        self.pages.bytes() + 2 * ENTRY_BYTES * self.table().map_or(0, ShareTable::addresses)
    }

    /// The addresses that lead to a unit of flash, beyond the first for each.
    pub(crate) fn shared_units(&self) -> u64 {
        self.table().map_or(0, ShareTable::shared)
    }

    /// Checks that it leads to the `live` units, and no others.
    pub(crate) fn check(&self, flash: &impl Flash<P::Payload>, live: u64) -> Result {
        self.table()
            .map_or(Ok(()), |table| table.check(flash, &self.pages))?;
        self.pages.check(live + self.shared_units())
    }
}

impl<P: Platform> Directory<P::Payload> for SharingMap<P> {
    fn preload(&self, units: impl Iterator<Item = Logical>) {
        self.pages.preload(units);
    }

    #[inline]
    fn moved(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result {
        let old = self.remap(flash, oob, to, Nanos(0))?;
        ensure(old == Some(from), "the map misses a live unit")
    }
}

impl<P: Platform> L2p<P::Payload> for SharingMap<P> {
    #[inline(always)]
    fn remap(
        &mut self,
        _: &impl Flash<P::Payload>,
        oob: &Oob,
        unit: Physical,
        _: Nanos,
    ) -> Result<Option<Physical>> {
        match &mut self.table {
            None => self.pages.replace(oob.logical, unit),
            Some(table) => table.place(&mut self.pages, (oob.logical, oob.sequence), unit),
        }
    }
}
