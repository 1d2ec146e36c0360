// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The types of page in flash with several bits in a cell. They take turns within a block.

use super::Timing;
use crate::model::base::prelude::*;

#[derive(Clone, Copy)]
struct Times {
    read: Nanos,
    program: Nanos,
}

pub(super) struct PageTypes {
    bits: u64,
    types: [Times; 4],
    /// In a block of the SLC cache.
    slc: Times,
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
        (bits > 1 || settings.get(MultiPlane) != 0).then_some(Self { bits, types, slc })
    }

    /// `base`, with the times of the page at `index` of its block.
    pub(super) fn timing(&self, base: Timing, index: u64, is_slc: bool) -> Timing {
        let own = self.types.at(index % self.bits).ok().filter(|_| !is_slc);
        let Times { read, program } = *own.unwrap_or(&self.slc);
        Timing {
            read,
            program,
            ..base
        }
    }

    /// `base`, with the least times of any page.
    pub(super) fn quickest(&self, base: Timing) -> Timing {
        let all = self.types.iter().chain([&self.slc]);
        all.fold(base, |least, times| Timing {
            read: least.read.min(times.read),
            program: least.program.min(times.program),
            ..least
        })
    }
}
