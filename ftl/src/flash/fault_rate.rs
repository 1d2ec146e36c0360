// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Seeded fault injection: the same seed and rate give the same faults.

use crate::model::{base::prelude::*, hash::GOLDEN_RATIO};

/// Decides one kind of fault. It has its own stream, so that no other kind's rate changes it.
#[derive(Clone, Copy, Default)]
pub(crate) struct FaultRate {
    /// How many operations in a million are hit.
    ppm: u64,
    seed: u64,
    state: u64,
}

impl FaultRate {
    /// Takes its rate from the setting `rate`. A new rate or seed starts the stream again.
    pub(crate) fn configure(&mut self, settings: &Settings, rate: Key) {
        let (ppm, seed) = (settings.get(rate), settings.get(Key::FaultSeed));
        if (ppm, seed) != (self.ppm, self.seed) {
            let state = (seed << 8) | rate as u64;
            *self = Self { ppm, seed, state };
        }
    }

    pub(crate) fn can_hit(&self) -> bool {
        self.ppm > 0
    }

    pub(crate) fn next(&mut self) -> u64 {
        self.state = self.state.wrapping_add(GOLDEN_RATIO);
        mix(self.state)
    }

    #[inline]
    pub(crate) fn hits(&mut self) -> bool {
        self.ppm > 0 && self.next() % 1_000_000 < self.ppm
    }
}
