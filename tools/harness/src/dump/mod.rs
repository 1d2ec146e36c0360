// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The map, and each block's live pages and erases, of an image or a device.

mod table;
mod unit_set;

pub use table::Table;

use crate::{image::Saved, memory, settings, Device};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    drive::{BlockSummary, Condition, Drive, Zone},
    flash::{Geometry, Label},
    ftls::Interface,
    heap::{Heap, Unit},
    settings::{Key, Topic},
    types::{Block, Logical},
};
use std::{collections::BTreeMap, iter::successors, path::Path};
use unit_set::UnitSet;

/// A drive's tables, without its data.
pub struct Dump {
    drive: Drive<Heap<Unit>>,
    /// As they were saved. Power-on may have erased some since.
    used_blocks: Vec<BlockSummary>,
    /// The logical units of the map.
    addresses: UnitSet,
    /// The physical units that it leads to, and all that are live.
    mapped: UnitSet,
    live: UnitSet,
    /// The blocks with data of a zone that is read-only or offline, and which of the two.
    failed_blocks: BTreeMap<u64, Condition>,
}

/// The word for a zone that is read-only or offline.
fn failure(condition: Condition) -> &'static str {
    match condition {
        Condition::Offline => "offline",
        _ => "readonly",
    }
}

/// A row of the map. A unit that waits in the drive's RAM has no place yet.
struct MapRow {
    logical_unit: u64,
    /// Its plane, block, page, and unit in that page.
    place: Option<[u64; 4]>,
}

/// A row of the blocks. Only the host knows what is live on a raw device.
struct BlockRow {
    summary: BlockSummary,
    /// Its live pages, live units and mapped units.
    counts: Option<[u64; 3]>,
    /// Of its zone, if that has failed.
    condition: Option<Condition>,
}

impl BlockRow {
    fn kind(&self) -> String {
        if let Some(condition) = self.condition {
            return format!("zone-{}", failure(condition));
        }
        match self.summary.label {
            _ if self.summary.is_bad => "bad",
            _ if self.summary.programmed_pages == 0 => "erased",
            Label::Log => "log",
            Label::Map => "translation",
            Label::Paged => "paged",
            Label::Slc => "slc",
            Label::Zone | Label::ZoneEnd => "zone",
            Label::Stream(stream) => return format!("stream{stream}"),
            _ => "data",
        }
        .into()
    }
}

impl Dump {
    /// Reads an image file.
    pub fn of_image(path: &Path) -> Result<Self> {
        Self::read(Saved::of_file(path)?)
    }

    /// Reads a device as [`image::save`] does, so it first programs all that it buffers.
    pub fn of_device(device: &Device) -> Result<Self> {
        Self::read(Saved::of_device(device)?)
    }

    fn read(Saved { image, explain }: Saved<'_>) -> Result<Self> {
        let mut settings = image.settings().clone();
        settings::set(&mut settings, Key::StoreData, "0")?;
        let config = settings::resolve(&settings)?;
        ensure!(
            config.takes(Topic::Flash),
            "ftl={} has no flash, so no blocks and no map; `flashbed stats` shows its wear",
            settings.value(Key::Ftl)
        );
        let (mut drive, mut used_blocks) = (memory::new_drive(&config)?, Vec::new());
        image
            .load_showing(&mut drive, &mut |saved| {
                used_blocks.extend(saved.used_blocks())
            })
            .map_err(explain)?;

        let [mut addresses, mut mapped, mut live]: [UnitSet; 3] = Default::default();
        let (geometry, mut failed_blocks) = (config.geometry(), BTreeMap::new());
        for (address, at) in drive.mapped_units() {
            let zone = drive.zone_with(address.0.saturating_mul(geometry.unit_bytes));
            if let Some(zone) = zone.filter(|zone| zone.condition.has_failed()) {
                failed_blocks.insert(geometry.split(at).0 .0, zone.condition);
            }
            addresses.insert(address.0);
            mapped.insert(at.0);
            live.insert(at.0);
        }
        drive
            .waiting_units()
            .for_each(|unit| addresses.insert(unit.0));
        drive.visit_live(|at| live.insert(at.0))?;
        Ok(Self {
            drive,
            used_blocks,
            addresses,
            mapped,
            live,
            failed_blocks,
        })
    }

    /// The zones that are read-only or offline, with their numbers.
    fn failed_zones(&self) -> impl Iterator<Item = (u64, Zone)> + '_ {
        let next = |from| self.drive.next_failed_zone(from).map(|(index, _)| index);
        successors(next(0), move |index| next(index + 1))
            .filter_map(|index| Some((index, self.drive.zone(index)?)))
    }

    /// Names the first few, since a zone without data has no row.
    fn note_on_zones(&self) -> Option<String> {
        const NAMED: usize = 8;
        let words = |(index, zone): (u64, Zone)| format!("{index} ({})", failure(zone.condition));
        let named = Vec::from_iter(self.failed_zones().take(NAMED).map(words)).join(", ");
        match self.failed_zones().count() {
            0 => None,
            1..=NAMED => Some(format!("failed zones: {named}")),
            all => Some(format!("failed zones: {named}; --json lists all {all}")),
        }
    }

    fn geometry(&self) -> &Geometry {
        self.drive.config().geometry()
    }

    fn ftl(&self) -> String {
        self.drive.config().settings().value(Key::Ftl).to_string()
    }

    fn is_raw(&self) -> bool {
        self.drive.config().interface() == Interface::Raw
    }

    /// Fails, with the reason, if the FTL has no map.
    pub fn check_map(&self) -> Result<()> {
        let reason = match self.drive.config().interface() {
            Interface::Raw => "the host keeps it",
            Interface::Object => "it has objects in place of logical blocks",
            Interface::KeyValue => "it finds keys by hashes and Bloom filters",
            _ => return Ok(()),
        };
        bail!(
            "ftl={} has no map, since {reason}; --blocks dumps its blocks",
            self.ftl()
        )
    }

    /// What the rows of `table` leave out.
    pub fn notes(&self, table: Table) -> Vec<String> {
        let unused = self.geometry().blocks() - self.used_blocks.len() as u64;
        let waiting = self.drive.waiting_units().count() as u64;
        let in_ram = (
            waiting,
            "units wait in the drive's RAM, and are in no block",
        );
        let left_out = match (table, self.drive.config().interface()) {
            (Table::UsedBlocks, _) => (
                unused,
                "blocks that were never used are left out; --all lists them too",
            ),
            (Table::Map, Interface::Nameless | Interface::Fsdv) => (
                self.live.len() - self.mapped.len(),
                "live units are not in the map, since the host has their physical addresses",
            ),
            _ => (0, ""),
        };
        let notes = [left_out, in_ram]
            .into_iter()
            .filter(|&(count, _)| count > 0);
        notes
            .map(|(count, words)| format!("{count} {words}"))
            .chain(self.note_on_zones())
            .collect()
    }

    /// In the order of the logical units.
    fn map(&self) -> impl Iterator<Item = MapRow> + '_ {
        let geometry = self.geometry();
        self.addresses.within(0..u64::MAX).map(|logical_unit| {
            let place = self.drive.locate(Logical(logical_unit)).map(|at| {
                let ((block, offset), per_page) = (geometry.split(at), geometry.units_per_page);
                [
                    geometry.plane_of(block),
                    block.0,
                    offset / per_page,
                    offset % per_page,
                ]
            });
            MapRow {
                logical_unit,
                place,
            }
        })
    }

    fn block_row(&self, summary: BlockSummary) -> BlockRow {
        let (geometry, block) = (self.geometry(), summary.block.0);
        let units = block * geometry.units_per_block()..(block + 1) * geometry.units_per_block();
        let (mut live_pages, mut live_units, mut last_page) = (0, 0, None);
        for unit in self.live.within(units.clone()) {
            let page = unit / geometry.units_per_page;
            live_pages += u64::from(last_page.replace(page) != Some(page));
            live_units += 1;
        }
        let mapped_units = self.mapped.within(units).count() as u64;
        let counts = (!self.is_raw()).then_some([live_pages, live_units, mapped_units]);
        BlockRow {
            summary,
            counts,
            condition: self.failed_blocks.get(&block).copied(),
        }
    }

    fn used_blocks(&self) -> impl Iterator<Item = BlockRow> + '_ {
        self.used_blocks.iter().map(|&used| self.block_row(used))
    }

    fn all_blocks(&self) -> impl Iterator<Item = BlockRow> + '_ {
        let mut used = self.used_blocks.iter().copied().peekable();
        (0..self.geometry().blocks()).map(Block).map(move |block| {
            let used = used.next_if(|used| used.block == block);
            self.block_row(used.unwrap_or_else(|| self.drive.block_summary(block)))
        })
    }
}
