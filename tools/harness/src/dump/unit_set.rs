// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sparse set of units, which comes out in order.

use std::{collections::BTreeMap, ops::Range};

/// The words of a bitmap that are not zero.
#[derive(Default)]
pub(super) struct UnitSet(BTreeMap<u64, u64>);

impl UnitSet {
    pub(super) fn insert(&mut self, unit: u64) {
        *self.0.entry(unit / 64).or_default() |= 1 << (unit % 64);
    }

    pub(super) fn len(&self) -> u64 {
        self.0
            .values()
            .map(|bits| u64::from(bits.count_ones()))
            .sum()
    }

    pub(super) fn within(&self, units: Range<u64>) -> impl Iterator<Item = u64> + '_ {
        let words = self.0.range(units.start / 64..units.end.div_ceil(64));
        let members = words.flat_map(|(&word, &bits)| {
            (0..64)
                .filter(move |bit| (bits >> bit) & 1 == 1)
                .map(move |bit| word * 64 + bit)
        });
        members.filter(move |unit| units.contains(unit))
    }
}
