// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Hybrid mapping: a map entry for each block, and a small log that is mapped by units.
//!
//! A *data block* holds one logical block, each unit at its own offset. Writes go to the log first:
//! to a *run* (`runs.rs`), which is a log block of one logical block's own, or to the *random* log
//! (`random.rs`), which all share. Merges (`merge.rs`) turn the log back into data blocks. The schemes
//! (`scheme.rs`) differ in which writes go where, and in what a full log keeps.
//!
//! # Invariants
//!
//! - A unit is live in at most one place.
//! - A data block has a live unit.
//! - No unit that a run in order has passed is live in its data block.
//! - Beside the data blocks and the log, a block is left for a merge to gather into.

mod adapt;
mod bast;
mod check;
mod log;
mod merge;
mod random;
mod recover;
mod runs;
mod scheme;
mod waftl;
mod wear;

pub(crate) use scheme::{blocks_needed, map_bytes_at_most};

use crate::model::{
    parts::{
        blocks::{Blocks, Frontier, Pool},
        copy::Copier,
        ftl::{Ftl, ENTRY_BYTES},
    },
    prelude::*,
    registry::{AnyVictimPolicy, Gc},
};
use adapt::Adapt;
use core::ops::Range;
use log::LogMap;
use scheme::{log_blocks, logical_blocks, Scheme};
use waftl::Waftl;
use wear::Wear;

plug_in! {
    ftl {
        HybridFtl: Block, Hybrid, takes [Flash, Buffers, Gc, Wear, Hybrid];
        "hybrid" takes [Victims] "FAST: an entry for each block, and a log that all share";
        "bast" "A log block for each logical block that is being written";
        "faster" "FAST, with a second chance in the log";
        "adapt" takes [Adapt] "FAST, with a log that is divided and kept as the workload suggests";
        "waftl" takes [Waftl, Ram, FlashMap] "A log whose hot data goes on to page-mapped blocks";
    }
    topics {
        Hybrid "Log blocks and merges" {
            settings {
                4 log_percent LogPercent Fixed, Count { min: 0, max: 200 }, 5,
                    "The log blocks, as a share of the capacity, taken from the over-provisioning. Unless given, it grows to the least that works.";
            }
            counters {
                25 merges_switch MergesSwitch "Full sequential log blocks that became data blocks.";
                26 merges_partial MergesPartial "Sequential log blocks that were completed by copying.";
                27 merges_full MergesFull "Logical blocks that were gathered into a new block.";
                28 log_units_kept LogUnitsKept "Units of a victim in a hybrid's log that were copied, and not merged. They count as moved too.";
            }
        }
        Adapt "ADAPT" {
            settings {
                45 adapt_interval AdaptInterval, Count { min: 1, max: 1 << 32 }, 4000,
                    "The write requests after which ADAPT divides its log anew.";
                46 adapt_weight_percent AdaptWeightPercent, Count { min: 0, max: 100 }, 90,
                    "The weight of the last interval in its moving averages: κ.";
                47 adapt_history AdaptHistory, Count { min: 0, max: 4096 }, 170,
                    "The requests in its history table, at 6 bytes each.";
                48 adapt_move_pages AdaptMovePages, Count { min: 1, max: 4097 }, 0,
                    "The live pages from which its victim goes to the back of the log whole: τ. With auto, seven eighths of a block.";
                49 adapt_sequential_blocks AdaptSequentialBlocks, Count { min: 1, max: 1 << 32 }, 0,
                    "The most sequential log blocks that it has. With auto, a 16th of the log.";
                50 adapt_threshold AdaptThreshold, Size { min: 4 * KIB, max: MIB, power_of_two: false }, 0,
                    "It takes a longer write for sequential. With auto, it changes between 4KiB and 64KiB.";
            }
            counters {
                29 log_blocks_kept LogBlocksKept "ADAPT's aggregated moves: victims that went to the back of the log whole.";
            }
        }
        Waftl "WAFTL" {
            settings {
                51 waftl_hot_writes WaftlHotWrites, Count { min: 1, max: 255 }, 2,
                    "How often a unit is written while in WAFTL's buffer zone to stay page-mapped.";
            }
        }
    }
}

const DATA: Pool = Pool(0);
const LOG: Pool = Pool(1);
/// The runs, by their last write.
const RUNS: Pool = Pool(2);
const PAGED: Pool = Pool(3);
const POOLS: u64 = 4;

/// An entry of the block map.
#[derive(Clone, Copy, Default)]
struct BlockEntry {
    block: Link,
    run: Link,
    /// The run's slot in the log's map, once BAST has written it out of order.
    slot: Link,
    /// The run's next page.
    next_page: u16,
    /// How many of its units the log's map has, and how many WAFTL's. They only save look-ups.
    logged: u16,
    paged: u16,
    /// The temperature of its last write.
    temperature: Temperature,
}

impl BlockEntry {
    /// Whether any of its units may be outside its data block.
    fn has_units_elsewhere(&self) -> bool {
        self.run != Link::NONE || self.logged > 0 || self.paged > 0
    }
}

#[derive(Clone)]
pub(crate) struct HybridFtl<P: Platform> {
    scheme: Scheme,
    geometry: Geometry,
    units: u64,
    gc: AnyVictimPolicy,
    /// The owner of a data block or a run is its logical block, and a random log block's is its slot.
    blocks: Boxed<P, Blocks<P>>,
    block_map: Table<P, BlockEntry>,
    data_blocks: u64,
    /// The size of the log, the part of that which is for runs, and the runs that there are.
    log_blocks: u64,
    run_limit: u64,
    runs: u64,
    log: Boxed<P, LogMap<P>>,
    /// The random log blocks being filled, which take writes in turn.
    lanes: Array<P, Option<Frontier>>,
    next_lane: u64,
    next_plane: u64,
    copier: Copier<P>,
    wear: Boxed<P, Wear<P>>,
    adapt: Option<Boxed<P, Adapt<P>>>,
    waftl: Option<Boxed<P, Waftl<P>>>,
}

impl<P: Platform> HybridFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let (scheme, geometry, log_blocks) =
            (Scheme::of(config), config.geometry, log_blocks(config));
        let adapt = off_stack_if::<P, _>(scheme == Scheme::Adapt, || Adapt::new(config, memory))?;
        let least_random = log_blocks - adapt.as_ref().map_or(1, |adapt| adapt.most_runs);
        // Half the log stays closed, so that a victim has had time to age.
        let lanes = (least_random / 2).clamp(1, geometry.planes);
        let (run_limit, slots) = match scheme {
            Scheme::Bast => (log_blocks, log_blocks),
            _ => (1, log_blocks - 1),
        };
        let gc = match scheme {
            Scheme::Fast => config.gc,
            _ => Gc::Fifo,
        };
        Ok(Self {
            scheme,
            geometry,
            units: config.units(),
            gc: AnyVictimPolicy::new(gc, config),
            blocks: off_stack::<P, _>(|| {
                Blocks::new(config, POOLS + config.map_layout.lanes, memory)
            })?,
            block_map: Table::new(logical_blocks(config), memory)?,
            data_blocks: 0,
            log_blocks,
            run_limit,
            runs: 0,
            log: off_stack::<P, _>(|| LogMap::new(geometry, slots, memory))?,
            lanes: memory.array::<P, _>(lanes)?,
            next_lane: 0,
            next_plane: 0,
            copier: Copier::new(&geometry, memory)?,
            wear: off_stack::<P, _>(|| Wear::new(config, memory))?,
            adapt,
            waftl: off_stack_if::<P, _>(scheme == Scheme::Waftl, || Waftl::new(config, memory))?,
        })
    }

    /// The logical block of `unit`, and its offset there.
    fn split(&self, unit: Logical) -> (u64, u64) {
        let per_block = self.geometry.units_per_block();
        (unit.0 / per_block, unit.0 % per_block)
    }

    /// Where `unit` is, if it is live at its own offset: in its data block or a run in order.
    fn in_place(&self, unit: Logical) -> Option<Physical> {
        let (logical_block, offset) = self.split(unit);
        let entry = self.block_map.find(logical_block)?;
        let run = entry.run.block().filter(|_| entry.slot == Link::NONE);
        let blocks = entry.block.block().into_iter().chain(run);
        blocks
            .map(|block| self.geometry.unit(block, offset))
            .find(|&at| self.blocks.is_live(at))
    }

    /// Invalidates the live copy of `unit`, if it has one. Returns the mark that it had in the log.
    fn forget(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        superseded: Nanos,
    ) -> Result<u8> {
        let mut old = self.in_place(unit).map(|at| (at, 0));
        let entry = self.block_map.entry(self.split(unit).0)?;
        if old.is_none() && entry.logged > 0 {
            old = self.log.remove(unit)?;
            entry.logged -= u16::from(old.is_some());
        }
        if old.is_none() && entry.paged > 0 {
            let paged = self.unmap_paged(flash, unit, superseded)?;
            old = paged.map(|at| (at, u8::MAX));
        }
        let Some((old, mark)) = old else { return Ok(0) };
        self.blocks.invalidate(flash, old, superseded)?;
        Ok(mark)
    }

    /// The logical block and page that `cells` are, if they are exactly one page of one.
    fn as_logical_page(&self, cells: &[Cell<P::Payload>]) -> Option<(u64, u64)> {
        let per_page = self.geometry.units_per_page;
        let first = cells.first()?.oob.logical;
        let units = cells.iter().map(|cell| cell.oob.logical.0);
        let whole = first.0 % per_page == 0 && units.eq(first.0..first.0 + per_page);
        let (logical_block, offset) = self.split(first);
        whole.then_some((logical_block, offset / per_page))
    }

    /// Tells the policies of `cells`, and does what that makes due. Returns when they can be written.
    fn prepare(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &[Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        for cell in cells {
            let (logical_block, offset) = self.split(cell.oob.logical);
            self.block_map.reserve(logical_block, flash.memory())?;
            self.block_map.entry(logical_block)?.temperature = cell.hint.temperature;
            if cell.hint.is_first || offset == 0 {
                self.observe_wear(flash, logical_block, cell.hint.is_first, now)?;
            }
            if let Some(adapt) = self.adapt.as_mut().filter(|_| cell.hint.is_first) {
                let (first, bytes) = (cell.oob.logical, cell.hint.bytes());
                adapt.note_request(first, bytes, &mut self.run_limit, flash.memory())?;
            }
        }
        match self.scheme {
            Scheme::Adapt => self.divide_log(flash, now),
            Scheme::Waftl => self.migrate(flash, now),
            _ => Ok(now),
        }
    }
}

impl<P: Platform> Ftl<P> for HybridFtl<P> {
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        let found = match self.in_place(unit).or_else(|| self.log.locate(unit)) {
            None if self.block_map.get(self.split(unit).0).paged > 0 => {
                self.find_paged(flash, unit, now)?
            }
            found => found.map(|at| (at, now)),
        };
        found.map(|(at, ready)| flash.read(at, ready)).transpose()
    }

    fn locate(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        let paged = || self.waftl.as_deref()?.map.get(flash, unit);
        self.in_place(unit)
            .or_else(|| self.log.locate(unit))
            .or_else(paged)
    }

    fn starts_page(&self, previous: Logical, unit: Logical) -> bool {
        let (logical_block, offset) = self.split(unit);
        offset == 0 || self.scheme == Scheme::Bast && self.split(previous).0 != logical_block
    }

    #[inline(never)]
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let mut ready = self.prepare(flash, cells, now)?;
        if self.scheme == Scheme::Bast {
            return self.write_to_own_log(flash, cells, ready);
        }
        if let Some((logical_block, page)) = self.as_logical_page(cells) {
            let lengths = || cells.iter().map(|cell| cell.hint.bytes());
            let is_long = |adapt: &Adapt<P>| lengths().any(|bytes| adapt.is_sequential(bytes));
            if page == 0 && self.adapt.as_deref().is_none_or(is_long) {
                ready = self.end_run(flash, logical_block, ready)?;
                ready = self.make_room_for_run(flash, ready)?;
                self.open_run(flash, logical_block)?;
            }
            let run = self.run_of(logical_block);
            if run.is_some_and(|run| run.0.index == page) {
                return self.append_to_run(flash, logical_block, cells, ready);
            }
        }

        let start = ready;
        for cell in cells.iter() {
            self.log.reserve(cell.oob.logical, flash.memory())?;
            // ADAPT's runs go on, as there are several.
            if self.scheme != Scheme::Adapt {
                ready = ready.max(self.end_run(flash, self.split(cell.oob.logical).0, start)?);
            }
        }
        self.append_to_log(flash, cells, ready)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let per_block = self.geometry.units_per_block();
        let (mut next, mut recorded) = (units.start / per_block, None);
        let end = units.end.div_ceil(per_block);
        while let Some(logical_block) = self.block_map.next_reserved(next, end) {
            next = logical_block + 1;
            let entry = self.block_map.get(logical_block);
            if entry.block == Link::NONE && !entry.has_units_elsewhere() {
                continue;
            }
            let first = units.start.max(logical_block * per_block);
            for unit in (first..units.end.min(next * per_block)).map(Logical) {
                if recorded.is_none() && self.locate(flash, unit).is_some() {
                    recorded = Some(self.blocks.record_discard(flash, units.clone(), now)?);
                }
                self.forget(flash, unit, recorded.unwrap_or(now))?;
            }
            self.drop_what_is_empty(flash, logical_block, now)?;
        }
        Ok(recorded.unwrap_or(now))
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.rebuild(flash, now).map(|()| 0)
    }

    fn drain(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        self.waftl.as_deref_mut().map_or(Ok(now), |waftl| {
            waftl.map.drain(flash, &mut self.blocks, now)
        })
    }

    fn map_bytes(&self) -> u64 {
        let paged = self.waftl.as_deref().map_or(0, |waftl| waftl.map.bytes());
        (self.data_blocks + self.runs + self.log.written()) * ENTRY_BYTES + paged
    }

    fn visit_live(&mut self, _: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        self.blocks.all_live().for_each(visit);
        Ok(())
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        self.check_all(flash)
    }
}
