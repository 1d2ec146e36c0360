// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts, and blocks that fail.
//!
//! A block that fails is retired below the FTL: a spare takes its number and a copy of its pages.
//! So no address changes, no FTL loses a block that it counts on, and no name needs a remap entry.
//! When the last spare is taken the drive turns read-only, and from then on nothing fails.
//! A raw device has no spares, and tells the host instead.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{operation::Operation, FaultRate},
};

/// How often the program of one page can fail, so that it ends whatever the rate.
const MAX_FAILURES: u32 = 4;

#[derive(Clone, Default)]
pub(super) struct Faults {
    /// Whether an operation has to look at the rest at all.
    pub(super) are_possible: bool,
    is_off: bool,
    /// The power is cut in that flash operation from now, or with 0 in none.
    cut_after: u64,
    cuts: u64,
    programs: FaultRate,
    erases: FaultRate,
    spikes: FaultRate,
    spike: Nanos,
    /// The erases after which a block fails the next.
    life: u64,
    seed: u64,
    spare_blocks: u64,
    factory_bad: u64,
    pub(super) grown_bad: u64,
}

impl Faults {
    fn update_are_possible(&mut self) {
        let by_chance = self.programs.can_hit() || self.spikes.can_hit();
        self.are_possible = self.is_off
            || self.cut_after > 0
            || by_chance
            || self.factory_bad > 0
            || self.grown_bad > 0;
    }

    fn spares_left(&self) -> u64 {
        self.spare_blocks
            .saturating_sub(self.factory_bad + self.grown_bad)
    }
}

impl<P: Platform> Nand<P> {
    /// Takes the settings that can change at run time.
    pub(crate) fn configure(&mut self, settings: &Settings) {
        let faults = &mut self.faults;
        faults.programs.configure(settings, Key::ProgramFailuresPpm);
        faults.erases.configure(settings, Key::EraseFailuresPpm);
        faults.spikes.configure(settings, Key::SpikesPpm);
        faults.spike = Nanos(settings.get(Key::SpikeUs));
        faults.life = match settings.get(Key::WearOut) {
            0 => u64::MAX,
            _ => settings.get(Key::Endurance),
        };
        faults.seed = settings.get(Key::FaultSeed);
        faults.spare_blocks = settings.get(Key::SpareBlocks);
        faults.factory_bad = settings.get(Key::BadBlocks);
        faults.update_are_possible();
    }

    /// Whether it has power.
    #[inline]
    pub fn is_on(&self) -> bool {
        !self.faults.is_off
    }

    /// How often it has lost power. No reset clears this.
    #[inline]
    pub fn cuts(&self) -> u64 {
        self.faults.cuts
    }

    pub(crate) fn set_cuts(&mut self, cuts: u64) {
        self.faults.cuts = cuts;
    }

    /// Whether it has run out of spare blocks.
    #[inline]
    pub fn is_worn_out(&self) -> bool {
        !self.is_raw && self.faults.spares_left() == 0
    }

    /// Cuts the power at that operation from now, or with 0 at once.
    pub(crate) fn cut_power(&mut self, operation: u64) {
        if operation == 0 && self.is_on() {
            self.faults.is_off = true;
            self.faults.cuts += 1;
            self.stats.add(Stat::PowerCuts, 1);
        }
        self.faults.cut_after = operation;
        self.faults.update_are_possible();
    }

    pub(crate) fn call_off_cut(&mut self) {
        self.faults.cut_after = 0;
    }

    /// A cut that is still to come stays so.
    pub(crate) fn set_power(&mut self, is_on: bool) {
        self.faults.is_off = !is_on;
        self.faults.update_are_possible();
    }

    pub(super) fn report_health(&self, stats: &mut Stats) {
        let faults = &self.faults;
        let spares = if self.is_raw { 0 } else { faults.spares_left() };
        stats.set(Stat::PowerOn, self.is_on().into());
        stats.set(Stat::PowerCutAfter, faults.cut_after);
        stats.set(Stat::HealthBadBlocks, faults.factory_bad + faults.grown_bad);
        stats.set(Stat::HealthSpareBlocks, spares);
        stats.set(Stat::HealthReadOnly, self.is_worn_out().into());
    }

    /// Begins `operation`. Returns it as long as it will take, or `None` if the power fails in it.
    ///
    /// Inlined, so that a read's operation stays in registers.
    #[inline(always)]
    pub(super) fn begin(&mut self, operation: Operation) -> Result<Option<Operation>> {
        Ok(self.draw_spike()?.map(|spikes| match spikes {
            true => operation.with_spike(self.faults.spike),
            false => operation,
        }))
    }

    /// Whether the next operation has a spike, or `None` if the power fails in it.
    #[cold]
    fn draw_spike(&mut self) -> Result<Option<bool>> {
        require(self.is_on(), Error::PowerOff)?;
        if self.faults.cut_after == 1 {
            self.cut_power(0);
            return Ok(None);
        }
        self.faults.cut_after = self.faults.cut_after.saturating_sub(1);
        let spikes = self.faults.spikes.hits();
        self.stats.add(Stat::FaultsSpikes, spikes.into());
        Ok(Some(spikes))
    }

    /// Whether a raw device's `block` is bad. Those from the factory are spread by the seed.
    pub(crate) fn is_bad(&self, block: Block) -> bool {
        /// Any block number times this fits 64 bits, and few counts of blocks are its multiple.
        const PRIME: u64 = 2_097_143;
        let rank = (block.0 * PRIME).wrapping_add(self.faults.seed.wrapping_mul(PRIME) >> 8)
            % self.geometry.blocks();
        self.is_raw
            && (rank < self.faults.factory_bad
                || self.blocks.find(block.0).is_some_and(|state| state.is_bad))
    }

    /// Takes a block that has failed out of use, and counts `cause`. A raw device fails here.
    fn retire(&mut self, block: Block, cause: Stat) -> Result {
        self.stats.add(cause, 1);
        self.faults.grown_bad += 1;
        self.faults.update_are_possible();
        let state = self.blocks.entry(block.0)?;
        if self.is_raw {
            state.is_bad = true;
            return Err(Error::BadBlock);
        }
        self.wear.retire(core::mem::take(&mut state.erases));
        Ok(())
    }

    /// Pays for copying a page of a failed `block` to its spare, with a read and then `program`.
    fn copy_to_spare(&mut self, block: Block, program: Operation, ready: Nanos) -> Result {
        let read = self.begin(self.timing.read())?.ok_or(Error::PowerOff)?;
        self.count_read(read);
        self.stats.add(Stat::PlanesCopyReadNs, read.length().0);
        self.run_on(block, read, ready)?;
        let program = self.begin(program)?.ok_or(Error::PowerOff)?;
        self.count_program(program);
        let time = program.length().0;
        self.stats.add(Stat::PlanesCopyProgramNs, time);
        self.run_on(block, program, ready).map(drop)
    }

    fn attempt_program(&mut self, page: Page, ready: Nanos) -> Result<Operation> {
        let program = self.program_of(page);
        let mut failures = 0;
        loop {
            let operation = self.begin(program)?.ok_or(Error::PowerOff)?;
            if self.is_worn_out() || failures == MAX_FAILURES || !self.faults.programs.hits() {
                return Ok(operation);
            }
            failures += 1;
            self.count_program(operation);
            self.run_on(page.block, operation, ready)?;
            self.retire(page.block, Stat::FaultsPrograms)?;
            for _ in 0..self.blocks.entry(page.block.0)?.next_page {
                self.copy_to_spare(page.block, program, ready)?;
            }
        }
    }

    /// All that goes wrong before `page` is programmed. Returns the operation that will succeed.
    #[cold]
    pub(super) fn faults_of_program(&mut self, page: Page, ready: Nanos) -> Result<Operation> {
        self.check_block(page.block)?;
        let outcome = self.attempt_program(page, ready);
        if outcome.is_err() {
            let state = self.blocks.entry(page.block.0)?;
            state.tear(page.index..page.index + 1, self.geometry.units_per_page);
        }
        outcome
    }

    /// Fails if nothing can be done to `block`.
    pub(super) fn check_block(&self, block: Block) -> Result {
        require(self.is_on(), Error::PowerOff)?;
        require(!self.is_bad(block), Error::BadBlock)
    }

    /// Decides whether the erase of `block`, which has had `erases` before, has worked.
    pub(super) fn erase_succeeds(&mut self, block: Block, erases: u64) -> Result<bool> {
        if self.is_worn_out() {
            return Ok(true);
        }
        let cause = match erases >= self.faults.life {
            true => Stat::FaultsWornOut,
            false if self.faults.erases.hits() => Stat::FaultsErases,
            false => return Ok(true),
        };
        self.retire(block, cause).map(|()| false)
    }
}
