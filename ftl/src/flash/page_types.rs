// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The times of single pages. Flash with several bits in a cell has as many types of page, which take
//! turns within a block, and no two operations take quite the same time.

use super::Timing;
use crate::model::base::{
    prelude::*,
    variation::{Draw, Variation},
};

#[derive(Clone, Copy)]
struct Times {
    read: Nanos,
    program: Nanos,
}

#[derive(Clone)]
pub(super) struct PageTypes {
    bits: u64,
    types: [Times; 4],
    /// In a block of the SLC cache.
    slc: Times,
    /// 0 if a part of a page takes as long as all of it.
    partial_read: Nanos,
    /// In percent: of reads, and of programs.
    variation: [u64; 2],
    random: Variation,
}

impl PageTypes {
    /// `None` where all pages are alike to every operation.
    pub(super) fn of(config: &Config) -> Option<Self> {
        use Key::*;
        let (settings, bits) = (config.settings(), config.bits_per_cell());
        let mut last = Times {
            read: Nanos(0),
            program: Nanos(0),
        };
        let or = |key, before| match settings.get(key) {
            0 => before,
            time => Nanos(time),
        };
        let keys = [
            (ReadUs, ProgramUs),
            (Read2Us, Program2Us),
            (Read3Us, Program3Us),
            (Read4Us, Program4Us),
        ];
        let types = keys.map(|(read, program)| {
            last = Times {
                read: or(read, last.read),
                program: or(program, last.program),
            };
            last
        });
        let slc = Times {
            read: Nanos(settings.get(SlcReadUs)),
            program: Nanos(settings.get(SlcProgramUs)),
        };
        let keys = [
            Cell,
            MultiPlane,
            PartialReadUs,
            ReadVariationPercent,
            ProgramVariationPercent,
        ];
        keys.iter()
            .any(|&key| settings.get(key) != 0)
            .then(|| Self {
                bits,
                types,
                slc,
                partial_read: Nanos(settings.get(PartialReadUs)),
                variation: [ReadVariationPercent, ProgramVariationPercent]
                    .map(|key| settings.get(key)),
                random: Variation::new(settings.get(VariationSeed)),
            })
    }

    /// Takes the times of `new`, and goes on with its own random sequence.
    pub(super) fn change_to(&mut self, new: Self) {
        let old = core::mem::replace(self, new);
        self.random = old.random;
    }

    /// `base`, with the times of the page at `index` of its block.
    pub(super) fn timing(
        &mut self,
        base: Timing,
        index: u64,
        (is_slc, is_partial): (bool, bool),
    ) -> Timing {
        let own = self.types.at(index % self.bits).ok().filter(|_| !is_slc);
        let Times {
            mut read,
            mut program,
        } = *own.unwrap_or(&self.slc);
        if is_partial {
            read = read.min(self.partial_read);
        }
        if self.variation != [0; 2] {
            let ([of_read, of_program], draw) = (self.variation, self.random.draw());
            (read, program) = (draw.vary(read, of_read), draw.vary(program, of_program));
        }
        Timing {
            read,
            program,
            ..base
        }
    }

    /// `base`, with the least times of any page.
    pub(super) fn quickest(&self, base: Timing) -> Timing {
        let all = self.types.iter().chain([&self.slc]);
        let [of_read, of_program] = self.variation;
        let partial = Some(self.partial_read).filter(|&time| time > Nanos(0));
        let partial = partial.unwrap_or(Nanos::NEVER);
        all.fold(base, |least, times| Timing {
            read: least
                .read
                .min(Draw::SHORTEST.vary(times.read.min(partial), of_read)),
            program: least
                .program
                .min(Draw::SHORTEST.vary(times.program, of_program)),
            ..least
        })
    }
}
