// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Emptying a block into another.

use super::blocks::{Blocks, Frontier};
use crate::model::prelude::*;

/// An FTL's record of where its units are.
pub(crate) trait Directory<T> {
    /// Takes the memory for moving the units of two blocks, and then writing a page.
    fn reserve_moves(&mut self, _memory: &mut Memory) -> Result {
        Ok(())
    }

    /// May bring the entries of the `units` that are about to move into the CPU's cache.
    fn preload(&self, _units: impl Iterator<Item = Logical>) {}

    /// Notes that the unit with `oob` is being copied. It may change the copy's OOB.
    fn moved(
        &mut self,
        flash: &mut impl Flash<T>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result;
}

/// A logical-to-physical map by units. An FTL that has one can take the logs with their garbage collection
/// and streams, and the SLC cache.
pub(crate) trait L2p<T>: Directory<T> {
    /// Points the reserved entry of the address in `oob` at `unit`, and returns the copy that this supersedes.
    fn remap(
        &mut self,
        flash: &impl Flash<T>,
        oob: &Oob,
        unit: Physical,
        now: Nanos,
    ) -> Result<Option<Physical>>;
}

/// For an FTL that looks at the copies afterwards.
impl<T> Directory<T> for () {
    fn moved(&mut self, _: &mut impl Flash<T>, _: &mut Oob, _: Physical, _: Physical) -> Result {
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) struct Copier<P: Platform> {
    /// Gathers a page of live units while they are copied.
    pub(crate) staging: Array<P, Cell<P::Payload>>,
}

impl<P: Platform> Copier<P> {
    pub(crate) fn new(geometry: &Geometry, memory: &mut Memory) -> Result<Self> {
        let staging = memory.array::<P, _>(geometry.units_per_page)?;
        Ok(Self { staging })
    }

    /// Copies live units of `block` to `target`, until there are none or that is full. Returns their
    /// number, and when they are on flash. The sources keep their data until the erase.
    #[inline(always)]
    pub(crate) fn copy(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (blocks, directory): (&mut Blocks<P>, &mut impl Directory<P::Payload>),
        block: Block,
        target: &mut Frontier,
        now: Nanos,
    ) -> Result<(u64, Nanos)> {
        const MISCOUNT: Error = Error::Corrupt("a block miscounts its live units");
        let (live, geometry) = (blocks.live_units(block), *blocks.geometry());
        let first_copy = geometry.unit_of_page(target.0, 0);
        let (mut copied, mut last) = (0, None);
        let mut copy_pages = || {
            let (mut unread, mut done) = (blocks.live_in(block), now);
            while copied < live && !target.is_full(&geometry) {
                let len = (live - copied).min(geometry.units_per_page) as usize;
                let cells = self.staging.get_mut(..len).ok_or(MISCOUNT)?;
                let (page, mut ready) = (target.advance(), now);
                for cell in cells.iter_mut() {
                    let from = unread.next().ok_or(MISCOUNT)?;
                    (*cell, ready) = flash.read(from, now)?;
                    directory.moved(flash, &mut cell.oob, from, Physical(first_copy.0 + copied))?;
                    (copied, last) = (copied + 1, Some(from));
                }
                done = flash.program(page, cells, ready)?;
            }
            Ok(done)
        };
        let done = copy_pages();
        // Also after a failure, so that the live units are those that the directory has.
        last.map_or(Ok(()), |last| blocks.note_copies(last, first_copy))?;
        done.map(|done| (copied, done))
    }

    /// Copies the live units of a closed `block` to the erased `target`, which gets `label`, and erases
    /// it. Returns their number, and when they are on flash.
    pub(crate) fn evacuate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (blocks, directory): (&mut Blocks<P>, &mut impl Directory<P::Payload>),
        block: Block,
        (target, label): (&mut Frontier, Label),
        now: Nanos,
    ) -> Result<(u64, Nanos)> {
        blocks.withdraw(block)?;
        let oobs = blocks.live_in(block).filter_map(|unit| flash.inspect(unit));
        directory.preload(oobs.map(|oob| oob.logical));
        flash.label(target.0.block, Label::Unfinished)?;
        let (live, done) = self.copy(flash, (blocks, directory), block, target, now)?;
        // The erase is the very next operation, so a cut never leaves both blocks counting.
        flash.label(target.0.block, label)?;
        blocks.erase(flash, block, done)?;
        Ok((live, done))
    }
}
