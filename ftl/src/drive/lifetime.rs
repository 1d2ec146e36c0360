// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a drive's log pages tell of its past, which no reset of the counters clears.

use super::{Drive, Medium};
use crate::model::prelude::*;

/// The counters that are also kept for the whole life.
pub(super) const LASTING: [Stat; 10] = [
    Stat::HostReads,
    Stat::HostWrites,
    Stat::HostBytesRead,
    Stat::HostBytesWritten,
    Stat::FlashReads,
    Stat::FlashBytesProgrammed,
    Stat::FlashErases,
    Stat::FaultsReads,
    Stat::FaultsWrites,
    Stat::PowerCuts,
];

/// As many as FDP's log of events holds.
const MAX_MISPLACED: usize = 63;

/// The latest writes that named a placement which does not exist, and so went to the first stream.
#[derive(Clone)]
pub(crate) struct Misplaced {
    /// A bit for each stream from the first on: whether the host wants to know of such writes to it.
    pub(crate) enabled: u32,
    names: [u16; MAX_MISPLACED],
    len: usize,
}

impl Misplaced {
    pub(super) const NONE: Self = Self {
        enabled: 0,
        names: [0; MAX_MISPLACED],
        len: 0,
    };

    pub(crate) fn add(&mut self, name: u16) {
        if self.enabled & 1 != 0 {
            self.names.copy_within(1.., 0);
            let [.., newest] = &mut self.names;
            (*newest, self.len) = (name, MAX_MISPLACED.min(self.len + 1));
        }
    }

    /// What they named, from the oldest on.
    pub(crate) fn latest(&self) -> &[u16] {
        let latest = self.names.get(MAX_MISPLACED - self.len..);
        latest.unwrap_or_default()
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// One of the [`LASTING`] counters, since the drive was made or loaded from an image.
    pub(crate) fn lifetime(&self, stat: Stat) -> u64 {
        let mut earlier = LASTING.iter().zip(&self.meter.before_reset);
        let earlier = earlier.find(|(&other, _)| other == stat);
        let recent = self.meter.counted(stat) + self.flash.borrow().counted(stat);
        recent.saturating_add(earlier.map_or(0, |(_, &count)| count))
    }
}
