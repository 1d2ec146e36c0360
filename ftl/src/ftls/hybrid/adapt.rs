// SPDX-License-Identifier: GPL-2.0 OR MIT

//! ADAPT: the log is divided between runs and random blocks as the workload suggests, and a victim
//! keeps what is likely to be written again.
//!
//! Chapter 5 of Wang, *Flash Memory Management with Cooperation, Adaptation and Assistance*.

use super::{scheme::log_blocks, HybridFtl, LOG};
use crate::model::prelude::*;

/// Ratios are kept in so many parts.
const PARTS: u64 = 1000;
/// A write is sequential if it is longer than one of these. They change places when δ is under a tenth.
const THRESHOLDS: [u64; 2] = [4 << 10, 64 << 10];
/// A request in the history is its first unit times this, plus its units.
const LENGTHS: u64 = 1 << 10;

/// What has happened in the present interval.
#[derive(Clone, Default)]
pub(super) struct Period {
    requests: u64,
    pub(super) runs: u64,
    /// Switch and partial merges.
    pub(super) completed: u64,
    victims: u64,
    victims_units: u64,
}

#[derive(Clone)]
pub(super) struct Adapt<P: Platform> {
    pub(super) most_runs: u64,
    pub(super) period: Period,
    interval: u64,
    weight_percent: u64,
    /// The moving averages Δ and Φ.
    averages: [u64; 2],
    /// The present one first.
    thresholds: [u64; 2],
    /// The historical access table.
    history: Lru<P>,
    history_len: u64,
    unit_bytes: u64,
    /// τ, in units.
    crowded: u64,
}

impl<P: Platform> Adapt<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let get = |key| config.settings.get(key);
        let geometry = &config.geometry;
        let log = log_blocks(config);
        let or = |key, auto| Some(get(key)).filter(|&given| given > 0).unwrap_or(auto);
        let crowded_pages = (7 * geometry.pages_per_block).div_ceil(8);
        Ok(Self {
            most_runs: or(Key::AdaptSequentialBlocks, log / 16).min(log - 1).max(1),
            period: Period::default(),
            interval: get(Key::AdaptInterval),
            weight_percent: get(Key::AdaptWeightPercent),
            averages: [0; 2],
            thresholds: THRESHOLDS.map(|auto| or(Key::AdaptThreshold, auto)),
            history: Lru::new(get(Key::AdaptHistory) + 1, memory)?,
            history_len: get(Key::AdaptHistory),
            unit_bytes: geometry.unit_bytes,
            crowded: or(Key::AdaptMovePages, crowded_pages) * geometry.units_per_page,
        })
    }

    pub(super) fn is_sequential(&self, bytes: u64) -> bool {
        bytes > self.thresholds[0]
    }

    /// Whether a recent request wrote `unit`.
    pub(super) fn expects(&self, unit: Logical) -> bool {
        let covers = |(key, &())| unit.0.wrapping_sub(key / LENGTHS) < key % LENGTHS;
        self.history.entries.iter().any(covers)
    }

    /// At the end of an interval, Algorithm 2 moves a block to `run_limit`, or from it.
    pub(super) fn note_request(
        &mut self,
        first: Logical,
        bytes: u64,
        run_limit: &mut u64,
        memory: &mut Memory,
    ) -> Result {
        let key = first.0 * LENGTHS + bytes.div_ceil(self.unit_bytes).min(LENGTHS - 1);
        self.history.remember(key, self.history_len, memory)?;
        self.period.requests += 1;
        if self.period.requests < self.interval {
            return Ok(());
        }
        let period = core::mem::take(&mut self.period);
        let delta = period.completed * PARTS / period.runs.max(1);
        let phi = period.victims_units * PARTS / period.victims.max(1);
        if delta > self.averages[0] {
            *run_limit = (*run_limit + 1).min(self.most_runs);
        } else if phi >= self.averages[1] {
            *run_limit = (*run_limit - 1).max(1);
        }
        for (average, latest) in self.averages.iter_mut().zip([delta, phi]) {
            *average =
                (self.weight_percent * latest + (100 - self.weight_percent) * *average) / 100;
        }
        if delta < PARTS / 10 {
            self.thresholds.reverse();
        }
        Ok(())
    }
}

impl<P: Platform> HybridFtl<P> {
    /// Merges until both parts of the log are within their sizes.
    pub(super) fn divide_log(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut done = self.end_runs_over(flash, self.run_limit, now)?;
        while self.log.blocks_in_use() > self.random_limit() {
            done = done.max(self.clean_log_block(flash, false, now)?.1);
        }
        Ok(done)
    }

    /// Algorithm 3: if `head` is crowded and the block behind it is not, `head` goes to the back of the
    /// log. Returns the victim.
    pub(super) fn skip_crowded(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        head: Block,
    ) -> Result<Block> {
        let Some(adapt) = &mut self.adapt else {
            return Ok(head);
        };
        let is_crowded = |block| self.blocks.live_units(block) >= adapt.crowded;
        let behind = self.blocks.younger(head);
        let next = behind.filter(|&next| is_crowded(head) && !is_crowded(next));
        if next.is_some() {
            self.blocks.withdraw(head)?;
            self.blocks.close(head, LOG)?;
            flash.count(Work::BlockKept);
        }
        let victim = next.unwrap_or(head);
        adapt.period.victims += 1;
        adapt.period.victims_units += self.blocks.live_units(victim);
        Ok(victim)
    }
}
