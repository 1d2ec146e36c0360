// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs: log blocks that belong to one logical block. One that is in order can become its data block.

use super::{wear::Need, HybridFtl, Scheme, RUNS};
use crate::model::{parts::blocks::Frontier, prelude::*};

pub(super) const NO_RUN: Error = Error::Corrupt("a logical block has lost its run");
/// The runs among which ADAPT looks for one that needs no full merge.
const CANDIDATES: usize = 8;

impl<P: Platform> HybridFtl<P> {
    pub(super) fn run_of(&self, logical_block: u64) -> Option<Frontier> {
        let entry = self.block_map.find(logical_block)?;
        Some(Frontier(Page {
            block: entry.run.block()?,
            index: entry.next_page.into(),
        }))
    }

    /// Makes the held block of `frontier` the run of `logical_block`, and the last to have been written.
    pub(super) fn keep_run(&mut self, logical_block: u64, Frontier(next): Frontier) -> Result {
        let entry = self.block_map.entry(logical_block)?;
        (entry.run, entry.next_page) = (Link::to(next.block.0), next.index as u16);
        self.runs += 1;
        self.blocks.set_owner(next.block, logical_block)?;
        self.blocks.close(next.block, RUNS)
    }

    /// The reverse of `keep_run`. The run's units cannot be found meanwhile, unless the log's map has them.
    pub(super) fn take_run(&mut self, logical_block: u64) -> Result<Frontier> {
        let run = self.run_of(logical_block).ok_or(NO_RUN)?;
        self.block_map.entry(logical_block)?.run = Link::NONE;
        self.runs -= 1;
        self.blocks.withdraw(run.0.block).map(|()| run)
    }

    pub(super) fn open_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
    ) -> Result {
        let block = self.take_block(flash, Need::Run(logical_block))?;
        self.adapt
            .iter_mut()
            .for_each(|adapt| adapt.period.runs += 1);
        self.keep_run(logical_block, Frontier::new(block))
    }

    /// For the page that comes next in a run that is in order.
    pub(super) fn append_to_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        cells: &mut [Cell<P::Payload>],
        ready: Nanos,
    ) -> Result<Nanos> {
        let mut run = self.take_run(logical_block)?;
        let done = self.store_in_place(flash, run.advance(), cells, ready)?;
        self.keep_run(logical_block, run)?;
        if run.is_full(&self.geometry) && self.can_complete(run.0.block) {
            self.end_run(flash, logical_block, ready)?;
        } else {
            self.drop_if_empty(flash, logical_block, ready)?;
        }
        Ok(done)
    }

    /// Whether `run` can become a data block. Under ADAPT, one with a dead unit cannot.
    fn can_complete(&self, run: Block) -> bool {
        let entry = self.block_map.get(self.blocks.owner(run));
        let is_whole = self.blocks.live_units(run)
            == u64::from(entry.next_page) * self.geometry.units_per_page;
        entry.slot == Link::NONE && (is_whole || self.scheme != Scheme::Adapt)
    }

    /// Frees the run of `logical_block`, in which nothing is live.
    fn drop_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result {
        let run = self.take_run(logical_block)?;
        if let Some(slot) = core::mem::take(&mut self.block_map.entry(logical_block)?.slot).get() {
            self.log.clear(slot)?;
        }
        self.recycle(flash, run.0.block, now)
    }

    /// Frees the data block and the run of `logical_block`, each if nothing in it is live.
    pub(super) fn drop_what_is_empty(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result {
        self.drop_if_empty(flash, logical_block, now)?;
        match self.run_of(logical_block) {
            Some(run) if self.blocks.live_units(run.0.block) == 0 => {
                self.drop_run(flash, logical_block, now)
            }
            _ => Ok(()),
        }
    }

    /// Ends a run that cannot be completed, with a full merge.
    pub(super) fn merge_run_fully(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let done = self.merge_fully(flash, logical_block, now)?;
        self.drop_run(flash, logical_block, now).map(|()| done)
    }

    /// Merges the run of `logical_block`, if there is one, and returns when that is done.
    pub(super) fn end_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        match self.run_of(logical_block) {
            None => Ok(now),
            Some(run) if self.can_complete(run.0.block) => {
                self.adapt
                    .iter_mut()
                    .for_each(|adapt| adapt.period.completed += 1);
                self.take_run(logical_block)?;
                self.merge(flash, logical_block, run, now)
            }
            Some(_) => self.merge_run_fully(flash, logical_block, now),
        }
    }

    /// Ends runs until there are at most `most`, the least recently written first.
    pub(super) fn end_runs_over(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        most: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut done = now;
        while self.runs > most {
            let oldest = self.blocks.oldest(RUNS).ok_or(NO_RUN)?;
            let in_turn = core::iter::successors(Some(oldest), |&run| self.blocks.younger(run));
            let cheap = in_turn
                .take(CANDIDATES)
                .find(|&run| self.scheme != Scheme::Adapt || self.can_complete(run));
            done =
                done.max(self.end_run(flash, self.blocks.owner(cheap.unwrap_or(oldest)), now)?);
            if self.scheme == Scheme::Bast {
                flash.count(Work::Cleaned(0));
            }
        }
        Ok(done)
    }

    pub(super) fn make_room_for_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        self.end_runs_over(flash, self.run_limit - 1, now)
    }
}
