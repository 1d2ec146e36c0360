// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ftl=sample`: page mapping that keeps hot and cold data in different blocks.
//!
//! A unit is *hot* if it is overwritten soon after its last write. Hot pages go to a stream of their own,
//! whose blocks soon hold little valid data, so that garbage collection has less to copy.

use crate::model::{
    drive::{
        commands::{atomic, logical},
        Drive, Medium,
    },
    parts::{
        command::Call,
        ftl::Ftl,
        page_mapping::{self, PageMapping},
        sharing::{Change, ShareTable},
    },
    prelude::*,
    registry::Registered,
};
use core::ops::Range;

plug_in! {
    ftl {
        SampleFtl: Block, Page, takes [Flash, Buffers, Gc, Pacing, Victims, Wear, Idle, Transactions, Sample];
        "sample" "A page map that keeps hot and cold data apart";
    }
    commands {
        192 write_cold Logical Writes, data In, descriptors Absent, only "sample" => write_cold;
        193 exchange Logical Changes Pairs, data Absent, descriptors Absent, only "sample" => exchange;
    }
    topics {
        Sample "Hot and cold data" {
            settings {
                1000 sample_hot_percent SampleHotPercent, Count { min: 0, max: 1000 }, 50,
                    "A unit is hot if under this share of the capacity was written since its last write.";
            }
            counters {
                1000 sample_hot_pages SampleHotPages "Pages that were written as hot.";
            }
        }
    }
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    config.own_streams = 1;
    page_mapping::blocks_needed(config)
}

#[derive(Clone)]
pub(crate) struct SampleFtl<P: Platform> {
    pages: PageMapping<P>,
    /// For each unit, the sequence number below which its next write is hot. A power cut clears it.
    hot_until: Table<P, u64>,
    window: u64,
}

impl<P: Platform> SampleFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            pages: PageMapping::new(config, memory)?,
            hot_until: Table::new(config.units(), memory)?,
            window: config.units() * config.settings.get(Key::SampleHotPercent) / 100,
        })
    }
}

impl<P: Platform> Ftl<P> for SampleFtl<P> {
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let mut is_hot = true;
        for Cell { oob, .. } in cells.iter() {
            self.hot_until.reserve(oob.logical.0, flash.memory())?;
            is_hot &= oob.sequence < self.hot_until.get(oob.logical.0);
        }
        for cell in cells.iter_mut() {
            cell.hint.stream = is_hot.into();
        }
        let done = self.pages.write(flash, cells, now)?;
        for Cell { oob, .. } in cells.iter() {
            *self.hot_until.entry(oob.logical.0)? = oob.sequence + self.window;
        }
        flash.count(Work::Other(Stat::SampleHotPages, is_hot.into()));
        Ok(done)
    }

    /// The firmware would keep a second word beside each entry.
    fn map_bytes(&self) -> u64 {
        2 * self.pages.map_bytes()
    }

    fn locate(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        self.pages.locate(flash, unit)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        self.pages.discard(flash, units, now)
    }

    fn commit(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        changes: &[Change],
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        self.pages.commit(flash, changes, cells, now)
    }

    fn share_table(&self) -> Option<&ShareTable<P>> {
        self.pages.share_table()
    }

    fn idle_work(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<bool> {
        self.pages.idle_work(flash, now)
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.pages.recover(flash, now)
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        self.pages.check(flash)
    }
}

/// `virtual_write` for data that the host knows will stay.
pub(crate) fn write_cold<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let ftl = SampleFtl::of(&mut drive.ftl)?;
    for unit in call.address..call.address + u64::from(call.count) {
        if let Some(until) = ftl.hot_until.find_mut(unit) {
            *until = 0;
        }
    }
    logical::write(drive, call)
}

/// Swaps the data of two ranges without copying it. A power cut leaves both swapped, or neither.
pub(crate) fn exchange<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.atomically(|_, changes| {
        changes.remap_leaving(atomic::source(call), call.address, |replaced| replaced)
    })
}
