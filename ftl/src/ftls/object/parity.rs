// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An object's parity: keeping it up to date, and repairing pages from it.

use super::{
    code::{self, MAX_PARITY, STRIPE},
    data::Write,
    format::{Entry, Key, DATA},
    ObjectFtl,
};
use crate::model::{parts::store::Io, prelude::*};
use core::ops::Range;

/// Adds the page at `position` of its stripe to `sums`, which has a page for each parity.
fn add_to_all(sums: &mut [u8], page: &[u8], position: u64) {
    for (parity, sum) in sums.chunks_exact_mut(page.len()).enumerate() {
        code::add(sum, page, code::weight(parity, position));
    }
}

impl<P: Platform> ObjectFtl<P> {
    fn new_sums(&self) -> Result<P::Array<u8>> {
        P::array(self.parities * self.page_bytes as usize)
    }

    /// The pages of `stripe` that an object of `size` bytes has.
    fn pages_of(&self, stripe: u64, size: u64) -> Range<u64> {
        stripe * STRIPE..size.div_ceil(self.page_bytes).min((stripe + 1) * STRIPE)
    }

    /// Fills `page` with the page `index` of an object of `size` bytes. Returns whether it had to be repaired.
    pub(super) fn load_or_repair(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (id, size): (ObjectId, u64),
        index: u64,
        page: &mut [u8],
    ) -> Result<bool> {
        if self.load(io, Key::new(id, DATA + index), page)?.is_some() {
            return Ok(false);
        }
        let outcome = self.rebuild(io, (id, size), index, page);
        let (stat, event) = match outcome {
            Ok(()) => (Stat::ObjectsRepairs, EventKind::Repaired),
            Err(Error::Unreadable) => (Stat::ObjectsLosses, EventKind::Lost),
            Err(error) => return Err(error),
        };
        io.count(stat, 1);
        io.raise(event, id);
        outcome.map(|()| true)
    }

    #[inline(never)]
    fn rebuild(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (id, size): (ObjectId, u64),
        index: u64,
        page: &mut [u8],
    ) -> Result {
        let (mut sums, stripe) = (self.new_sums()?, index / STRIPE);
        let (mut sound, mut sound_len) = ([0; MAX_PARITY], 0);
        for (parity, sum) in sums.chunks_exact_mut(page.len()).enumerate() {
            let key = Key::of_parity(id, stripe, parity);
            if self.load(io, key, sum)?.is_some() {
                (*sound.at_mut(sound_len)?, sound_len) = (parity, sound_len + 1);
            }
        }
        let (mut lost, mut lost_len) = ([index; MAX_PARITY], 1);
        for other in self.pages_of(stripe, size).filter(|&other| other != index) {
            require(lost_len <= sound_len, Error::Unreadable)?;
            if self.load(io, Key::new(id, DATA + other), page)?.is_some() {
                add_to_all(&mut sums, page, other);
            } else {
                *lost.at_mut(lost_len).map_err(|_| Error::Unreadable)? = other;
                lost_len += 1;
            }
        }
        let sound = sound.get(..sound_len as usize).unwrap_or_default();
        let factors = code::solve(sound, lost.get(..lost_len as usize).unwrap_or_default())?;
        page.fill(0);
        for (&parity, factor) in sound.iter().zip(factors) {
            let sum = sums.chunks_exact(page.len()).nth(parity);
            code::add(page, sum.unwrap_or_default(), factor);
        }
        Ok(())
    }

    /// Changes the old parity by what `write` changes. Returns whether the old pages were all there for that.
    fn update_parity(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        write: &Write<'_>,
        pages: Range<u64>,
        (sums, page): (&mut [u8], &mut [u8]),
    ) -> Result<bool> {
        for (parity, sum) in sums.chunks_exact_mut(page.len()).enumerate() {
            let key = Key::of_parity(write.id, pages.start / STRIPE, parity);
            if self.load(io, key, sum)?.is_none() {
                return Ok(false);
            }
        }
        for index in pages {
            let key = Key::new(write.id, DATA + index);
            if self.load(io, key, page)?.is_none() {
                return Ok(false);
            }
            add_to_all(sums, page, index);
            write.apply(index, page);
            add_to_all(sums, page, index);
        }
        Ok(true)
    }

    /// Appends the parity that `stripe` has after `write`, and puts its places into `plan`.
    #[inline(never)]
    pub(super) fn encode(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        write: &Write<'_>,
        stripe: u64,
        plan: &mut [Entry],
    ) -> Result {
        let (mut sums, mut page) = (self.new_sums()?, self.new_page()?);
        let all = self.pages_of(stripe, write.size);
        let written = write.pages(self.page_bytes);
        let written = written.start.max(all.start)..written.end.min(all.end);
        let is_small = !written.is_empty()
            && write.size >= write.old_size
            && 2 * written.clone().count() + self.parities < all.clone().count();
        if !is_small || !self.update_parity(io, write, written, (&mut sums, &mut page))? {
            sums.fill(0);
            for index in all {
                self.compose(io, write, index, &mut page)?;
                add_to_all(&mut sums, &page, index);
            }
        }
        for ((parity, sum), entry) in sums.chunks_exact(page.len()).enumerate().zip(plan) {
            *entry = self.append(io, Key::of_parity(write.id, stripe, parity), sum)?;
        }
        Ok(())
    }

    /// Rewrites the damaged pages of a stripe, and its parity unless that has the signatures of the data.
    #[inline(never)]
    pub(super) fn scrub_stripe(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (id, size): (ObjectId, u64),
        stripe: u64,
    ) -> Result {
        let (mut page, mut signatures) = (self.new_page()?, [0; MAX_PARITY]);
        for index in self.pages_of(stripe, size) {
            if self.load_or_repair(io, (id, size), index, &mut page)? {
                self.prepare(io, 1)?;
                let entry = self.append(io, Key::new(id, DATA + index), &page)?;
                self.change(|ftl| ftl.map(io, entry))?;
            }
            let signature = code::signature(&page);
            for (parity, sum) in signatures.iter_mut().enumerate() {
                *sum ^= code::scaled(signature, code::weight(parity, index));
            }
        }
        for (parity, &expected) in signatures.iter().enumerate().take(self.parities) {
            let found = self.load(io, Key::of_parity(id, stripe, parity), &mut page)?;
            if found.is_none() || code::signature(&page) != expected {
                self.prepare(io, MAX_PARITY as u64)?;
                let mut plan = [Entry::default(); MAX_PARITY];
                self.encode(io, &Write::nothing(id, size), stripe, &mut plan)?;
                io.count(Stat::ObjectsRepairs, 1);
                io.raise(EventKind::Repaired, id);
                let mut entries = plan.into_iter().take(self.parities);
                return self.change(|ftl| entries.try_for_each(|entry| ftl.map(io, entry)));
            }
        }
        Ok(())
    }
}
