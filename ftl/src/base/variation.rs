// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Times that vary evenly about their mean, by a seed.

use crate::model::{
    hash::{mix, GOLDEN_RATIO},
    types::Nanos,
};

/// Where a time falls, from the shortest to the longest.
#[derive(Clone, Copy)]
pub(crate) struct Draw(u16);

impl Draw {
    pub(crate) const SHORTEST: Self = Self(0);

    /// `time`, up to `percent` shorter or longer.
    pub(crate) fn vary(self, time: Nanos, percent: u64) -> Nanos {
        let most = time.0 * percent / 100;
        Nanos(time.0 - most + ((2 * most * u64::from(self.0)) >> u16::BITS))
    }
}

#[derive(Clone)]
pub(crate) struct Variation(u64);

impl Variation {
    pub(crate) fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    pub(crate) fn draw(&mut self) -> Draw {
        self.0 = self.0.wrapping_add(GOLDEN_RATIO);
        Draw(mix(self.0) as u16)
    }
}
