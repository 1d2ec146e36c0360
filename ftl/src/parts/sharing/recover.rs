// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on: the scan of the OOBs, and then the map journal on top of it.

use super::SharingMap;
use crate::model::{
    flash::{Journal, RunKind},
    hash_table::HashTable,
    parts::{blocks::Blocks, scan::Scan},
    prelude::*,
};

/// For each stamp in the journal, where the scan has found its unit.
type Found<P> = HashTable<P, Link>;

impl<P: Platform> SharingMap<P> {
    /// Fills this map and `blocks`, which are new. Each block must then be readmitted.
    pub(crate) fn recover(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        now: Nanos,
    ) -> Result<Scan<P>> {
        let mut memory = flash.memory().scratch();
        let scan = self.scan(flash, blocks, &mut memory, now);
        flash.memory().adopt(memory);
        scan
    }

    fn scan(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        memory: &mut Memory,
        now: Nanos,
    ) -> Result<Scan<P>> {
        let (journal, scratch) = (flash.map_journal(), &mut memory.scratch());
        journal.check(self.units.0)?;
        let mut found = Found::<P>::new(journal.words.len() as u64, scratch)?;
        for &stamp in journal.runs().flat_map(|run| run.stamps) {
            found.reserve(1, scratch)?;
            found.insert(stamp, Link::NONE)?;
        }
        let set_aside = |blocks: &mut Blocks<P>, at: Physical, oob: &Oob| {
            let dead = match found.find_mut(oob.sequence) {
                Some(place) => core::mem::replace(place, Link::to(at.0))
                    .get()
                    .map(Physical),
                // Its transaction did not commit.
                None if oob.logical == Logical::NAMELESS => Some(at),
                None => return Ok(false),
            };
            dead.map_or(Ok(()), |dead| blocks.abandon(dead))
                .map(|()| true)
        };
        let map = (&mut self.pages, &mut *memory);
        let mut scan = Scan::without(flash, blocks, map, self.units.0, set_aside, now)?;
        if !flash.map_journal().words.is_empty() {
            scan.done = scan.done.max(flash.read_journal(now)?);
            self.replay(flash, blocks, memory)?;
            self.rejoin(flash.map_journal(), blocks, &found, memory)?;
        }
        Ok(scan)
    }

    /// Finds the latest run of each address, and drops the writes that runs supersede.
    fn replay(&mut self, flash: &Nand<P>, blocks: &mut Blocks<P>, memory: &mut Memory) -> Result {
        let (pages, table) = self.parts(memory)?;
        for mut run in flash
            .map_journal()
            .runs()
            .filter(|run| run.kind != RunKind::Dead)
        {
            P::relax();
            for (unit, _) in run.units.clone().zip(run.stamps) {
                table.entries.reserve(unit, memory)?;
            }
            table.note(&run)?;
            let is_older = |at| {
                flash
                    .inspect(at)
                    .is_some_and(|oob| oob.sequence <= run.sequence)
            };
            while let Some(old) = pages.take_next_if(&mut run.units, is_older) {
                blocks.abandon(old)?;
            }
        }
        Ok(())
    }

    /// Maps the addresses that have not been written since their latest run.
    fn rejoin(
        &mut self,
        journal: Journal<'_>,
        blocks: &mut Blocks<P>,
        found: &Found<P>,
        memory: &mut Memory,
    ) -> Result {
        let (pages, table) = self.parts(memory)?;
        for run in journal.runs().filter(|run| run.kind == RunKind::Mapped) {
            P::relax();
            for (unit, &stamp) in run.units.zip(run.stamps) {
                let is_latest = table.entries.get(unit).run == Link::to(run.place.start);
                if is_latest && pages.get(Logical(unit)).is_none() {
                    let at = found.get(stamp).unwrap_or_default();
                    ensure(at != Link::NONE, "the map journal leads to no data")?;
                    pages.reserve(Logical(unit), memory)?;
                    table.units.reserve(1, memory)?;
                    table.expect(stamp, at)?;
                    pages.replace(Logical(unit), table.join(unit, stamp)?)?;
                }
            }
        }
        let unused = found
            .entries()
            .filter(|&(stamp, _)| table.units.find(stamp).is_none());
        let mut places = unused.filter_map(|(_, at)| at.get());
        places.try_for_each(|at| blocks.abandon(Physical(at)))
    }
}
