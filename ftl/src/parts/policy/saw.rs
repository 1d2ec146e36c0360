// SPDX-License-Identifier: GPL-2.0 OR MIT

//! SAW: the host says how hot its data is, and that decides how worn a block it gets.
//!
//! Chapter 7 of Wang, *Flash Memory Management with Cooperation, Adaptation and Assistance*.

use crate::model::{interface::Family, prelude::*, registry::WearLevelling};

pub(crate) use super::wear::NoTransfers;

plug_in! {
    wear_levellers {
        Saw "saw" NoTransfers takes [Saw] "Allocates by the temperature that the host sends";
    }
    checks { check_settings }
    topics {
        Saw "Wear levelling" {
            settings {
                59 saw_degrees SawDegrees, Count { min: 1, max: 32 }, 10,
                    "The groups of SAW's free blocks: T.";
                60 saw_transfers SawTransfers, Choice(&["none", "bet", "lazy", "owl"]), 0,
                    "The wear leveller that moves data beside SAW, which only allocates.";
            }
        }
    }
}

impl WearLevelling {
    /// Those whose transfers can go with SAW's allocation, in the order of `saw_transfers`.
    pub(crate) const WITH_SAW: &[Self] = &[Self::None, Self::Bet, Self::Lazy, Self::Owl];
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let is_saw = config.takes_temperature();
    config.allocates_by_wear |= is_saw;
    let why = "wear_levelling=saw needs a temperature with each write, for which the commands of this FTL have no room; take swap or bet";
    SettingError::refuse(is_saw && config.ftl.family == Family::Named, why)
}

#[derive(Clone, Copy)]
pub(crate) struct Saw {
    pub(crate) degrees: u64,
}

impl Saw {
    pub(crate) fn new(config: &Config) -> Option<Self> {
        (config.wear_levelling == WearLevelling::Saw).then(|| Self {
            degrees: config.settings.get(Key::SawDegrees),
        })
    }

    /// Which of `free` blocks, from the least worn up, data of `temperature` gets. The first group is
    /// half of them, the next half of the rest, and so on. Data without one counts as the hottest.
    pub(crate) fn position(self, temperature: Temperature, free: u64) -> u64 {
        let degree = temperature.degree(self.degrees).unwrap_or(self.degrees);
        let groups_before = (self.degrees - degree).saturating_sub(1);
        free - free.div_ceil(1 << groups_before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equation_7_12_halves_the_groups() {
        let position = |degree| Saw { degrees: 5 }.position(Temperature::at(degree, 5), 32);
        assert_eq!([5, 4, 3, 2, 1, 0].map(position), [0, 0, 16, 24, 28, 30]);
        assert_eq!(Saw { degrees: 32 }.position(Temperature(1), 1), 0);
        assert_eq!(Saw { degrees: 5 }.position(Temperature::NONE, 32), 0);
    }
}
