// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lazy wear levelling: a block that is erased far more than the mean is given cold data.
//!
//! Chang and Huang, *A Low-Cost Wear-Leveling Algorithm for Block-Mapping Solid-State Disks*.

use crate::model::{interface::Family, prelude::*, registry::WearLevelling};

pub(crate) use super::wear::NoTransfers;

plug_in! {
    wear_levellers {
        Lazy "lazy" NoTransfers takes [Lazy] "A block far above the mean takes data that has nothing in the log";
    }
    checks { check_settings }
    topics {
        Lazy "Wear levelling" {
            settings {
                53 lazy_threshold LazyThreshold, Count { min: 1, max: 1_000_000 }, 2,
                    "The erases above the mean past which lazy wear levelling gives a block cold data: Δ.";
                54 lazy_tuning LazyTuning, Switch, 1,
                    "Whether that is tuned as the drive runs.";
            }
        }
    }
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let why = "lazy wear levelling finds cold data by what a hybrid FTL's log lacks; take a hybrid, or swap or bet";
    let is_lazy = config.transfers == WearLevelling::Lazy;
    SettingError::refuse(is_lazy && config.ftl.family != Family::Hybrid, why)
}

/// The threshold is kept in so many parts of an erase.
const PARTS: u64 = 16;
/// The transfers between two tunings.
const PERIOD: u64 = 200;
/// A threshold is high enough once one more would save under an erase in so many.
const WORTH: u64 = 1000;

#[derive(Clone)]
pub(crate) struct Lazy {
    /// From one logical block that it looks at to the next. With 1, a sequential writer would follow
    /// right behind, and free each worn block as soon as it had been filled.
    pub(crate) stride: u64,
    threshold: u64,
    is_tuned: bool,
    /// Since the last tuning.
    erases: u64,
    transfers: u64,
}

impl Lazy {
    pub(crate) fn new(settings: &Settings, logical_blocks: u64) -> Self {
        let is_coprime = |&stride: &u64| {
            let (mut a, mut b) = (stride, logical_blocks);
            while b > 0 {
                (a, b) = (b, a % b);
            }
            a == 1
        };
        Self {
            stride: (logical_blocks * 5 / 8..logical_blocks)
                .find(is_coprime)
                .unwrap_or(1),
            threshold: settings.get(Key::LazyThreshold) * PARTS,
            is_tuned: settings.get(Key::LazyTuning) != 0,
            erases: 0,
            transfers: 0,
        }
    }

    /// Notes an erase that leaves a block at `erases`, and returns whether it should take cold data.
    pub(crate) fn is_overworn(&mut self, erases: u64, total: u64, blocks: u64) -> bool {
        self.erases += 1;
        erases.saturating_mul(PARTS) > total.saturating_mul(PARTS) / blocks + self.threshold
    }

    /// The share of transfers falls as K / threshold. A period gives K, and so the slope.
    pub(crate) fn note_transfer(&mut self) {
        self.transfers += 1;
        if self.transfers == PERIOD && self.is_tuned {
            let square = WORTH * PERIOD * PARTS * self.threshold / self.erases.max(1);
            (self.threshold, self.erases, self.transfers) = (square.isqrt().max(1), 0, 0);
        }
    }
}
