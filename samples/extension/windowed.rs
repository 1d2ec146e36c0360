// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `gc=windowed`: the emptiest of the oldest few blocks. After Hu, Eleftheriou, Haas, Iliadis and Pletka,
//! *Write Amplification Analysis in Flash-Based Solid State Drives*.

use crate::model::{
    parts::{
        blocks::{Blocks, Pool},
        policy::gc::VictimPolicy,
    },
    prelude::*,
};

plug_in! {
    victim_policies {
        Windowed "windowed" takes [Windowed] "The block with the least valid data among the oldest";
    }
    topics {
        Windowed "Garbage collection" {
            settings {
                1001 gc_window GcWindow, Count { min: 1, max: 256 }, 16,
                    "The oldest blocks among which gc=windowed chooses.";
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Windowed(usize);

impl VictimPolicy for Windowed {
    fn new(config: &Config) -> Self {
        Self(config.settings.get(Key::GcWindow) as usize)
    }

    fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Option<Block> {
        let by_age = core::iter::successors(blocks.oldest(pool), |&block| blocks.younger(block));
        by_age
            .take(self.0)
            .min_by_key(|&block| blocks.live_units(block))
    }
}
