// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which units are live: a bit for each, and the counts of their blocks and planes.

use super::{list::Kind, Blocks};
use crate::model::prelude::*;
use core::ops::Range;

/// The words of the bitmap that `units` lie in, each with a mask of their bits.
#[inline]
fn words_of(units: Range<u64>) -> impl Iterator<Item = (u64, u64)> {
    let below = |unit: u64, word: u64| match unit.saturating_sub(word * 64) {
        64.. => u64::MAX,
        bits => (1 << bits) - 1,
    };
    (units.start / 64..units.end.div_ceil(64))
        .map(move |word| (word, below(units.end, word) & !below(units.start, word)))
}

impl<P: Platform> Blocks<P> {
    /// Notes that `unit`, in a held block, has the newest copy of its data.
    #[inline(always)]
    pub(crate) fn mark_live(&mut self, unit: Physical) -> Result {
        *self.live.entry(unit.0 / 64)? |= 1 << (unit.0 % 64);
        self.gain(self.geometry.split(unit).0, 1)
    }

    /// Notes that `unit` is dead from `superseded` on, and gives back its payload.
    #[inline]
    pub(crate) fn invalidate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Physical,
        superseded: Nanos,
    ) -> Result {
        self.abandon(unit)?;
        flash.release(unit, superseded)
    }

    /// Notes that `unit` is dead, but leaves its payload until its block is erased.
    #[inline(always)]
    pub(crate) fn abandon(&mut self, unit: Physical) -> Result {
        let (word, bit) = (self.live.entry(unit.0 / 64)?, 1 << (unit.0 % 64));
        ensure(*word & bit != 0, "a dead unit died again")?;
        *word &= !bit;
        self.lose(self.geometry.split(unit).0, 1)
    }

    /// Abandons the live units of a block up to `last`, whose copies are the units from `first_copy`
    /// on, in a held block.
    pub(crate) fn note_copies(&mut self, last: Physical, first_copy: Physical) -> Result {
        let (block, offset) = self.geometry.split(last);
        let mut count = 0;
        for (word, mask) in words_of(last.0 - offset..last.0 + 1) {
            let word = self.live.entry(word)?;
            count += u64::from((*word & mask).count_ones());
            *word &= !mask;
        }
        for (word, mask) in words_of(first_copy.0..first_copy.0 + count) {
            *self.live.entry(word)? |= mask;
        }
        self.gain(self.geometry.split(first_copy).0, count)?;
        self.lose(block, count)
    }

    #[inline(always)]
    fn gain(&mut self, held: Block, units: u64) -> Result {
        self.records.entry(held.0)?.live += units;
        self.planes.at_mut(self.geometry.plane_of(held))?.live += units;
        self.clock += units;
        Ok(())
    }

    #[inline(always)]
    fn lose(&mut self, block: Block, units: u64) -> Result {
        self.planes.at_mut(self.geometry.plane_of(block))?.live -= units;
        let record = self.records.entry(block.0)?;
        record.live -= units;
        record.changed = self.clock;
        if let (Some(pool), live) = (record.pool, record.live) {
            let (from, to) = (self.rank(pool, live + units), self.rank(pool, live));
            let (ranks, records) = (&mut self.ranks, &mut self.records);
            ranks.at_mut(from)?.remove(records, Kind::Rank, block)?;
            ranks.at_mut(to)?.push(records, Kind::Rank, block)?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn is_live(&self, unit: Physical) -> bool {
        self.live.get(unit.0 / 64) & (1 << (unit.0 % 64)) != 0
    }

    /// The first live unit from `from` on.
    pub(crate) fn next_live(&self, mut from: u64) -> Option<Physical> {
        let words = self.geometry.units().div_ceil(64);
        loop {
            let word = self.live.next_reserved(from / 64, words)?;
            let first = from.max(word * 64);
            match self.live.get(word) >> (first % 64) {
                0 => from = (word + 1) * 64,
                bits => return Some(Physical(first + u64::from(bits.trailing_zeros()))),
            }
        }
    }

    pub(crate) fn all_live(&self) -> impl Iterator<Item = Physical> + '_ {
        core::iter::successors(self.next_live(0), |unit| self.next_live(unit.0 + 1))
    }

    /// The live units of `block`, in order.
    #[inline]
    pub(crate) fn live_in(&self, block: Block) -> impl Iterator<Item = Physical> + '_ {
        let start = self.geometry.unit(block, 0).0;
        let mut words = words_of(start..start + self.geometry.units_per_block());
        let (mut first, mut bits) = (0, 0_u64);
        core::iter::from_fn(move || {
            while bits == 0 {
                let (word, mask) = words.next()?;
                (first, bits) = (word * 64, self.live.get(word) & mask);
            }
            let unit = first + u64::from(bits.trailing_zeros());
            bits &= bits - 1;
            Some(Physical(unit))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_masks_have_the_bits_of_the_range_and_no_others() {
        for start in 0..200 {
            for end in start..200 {
                let units = words_of(start..end).flat_map(|(word, mask)| {
                    let bits = (0..64).filter(move |bit| (mask >> bit) & 1 == 1);
                    bits.map(move |bit| word * 64 + bit)
                });
                assert!(units.eq(start..end), "{start}..{end}");
            }
        }
    }
}
