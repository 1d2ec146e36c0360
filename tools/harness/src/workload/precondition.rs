// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Brings a drive to the steady state of uniform random writes.

use super::runner::phase;
use crate::{
    target::{Plan, Target},
    text::bytes,
};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::Key,
    stats::Stat,
};

/// The depth of what is written before a workload or a trace.
pub(crate) const PREPARING_DEPTH: u32 = 32;

/// The state is steady once so many rounds in a row are within `TOLERANCE` of the one before.
const STEADY_ROUNDS: u32 = 2;
const TOLERANCE: f64 = 0.02;
const MAX_ROUNDS: u32 = 40;
/// So that chance stays within the tolerance on a small drive.
const LEAST_WRITES: u64 = 20_000;

/// Random overwrites of the start of a drive that has been filled.
pub(crate) struct Precondition {
    /// The bytes that are overwritten.
    pub(crate) range: u64,
    /// The bytes that hold data, which are no fewer.
    pub(crate) filled: u64,
    pub(crate) seed: u64,
}

impl Precondition {
    /// Refuses at once a simulation that would run out of memory after minutes. `advice` ends that.
    pub(crate) fn check_memory(plan: &Plan<'_>, advice: &str) -> Result<()> {
        // For each unit: its cell and its map entry, or its metadata and its name.
        let needed = plan.config.geometry().units() * if plan.uses_names { 100 } else { 36 };
        let limit = plan.config.settings().get(Key::RamLimit);
        ensure!(
            plan.device.is_some() || needed <= limit,
            "--precondition fills all {}, which takes about {} of RAM, over the ram_limit of {}; give a smaller --capacity{advice}",
            bytes(plan.config.capacity()),
            bytes(needed),
            bytes(limit)
        );
        Ok(())
    }

    /// Overwrites in rounds of twice the flash that is free, until the write amplification has
    /// settled. Returns a warning if it did not.
    pub(crate) fn run(
        &self,
        target: &mut dyn Target,
        plan: &Plan<'_>,
        mut submit: impl FnMut(&mut dyn Target, Command) -> Result<()>,
    ) -> Result<Option<String>> {
        let geometry = plan.config.geometry();
        let len = geometry.unit_bytes.min(self.range);
        let free = geometry
            .units()
            .saturating_sub(self.filled / geometry.unit_bytes);
        let writes = (2 * free).max(LEAST_WRITES);
        let mut random = fastrand::Rng::with_seed(self.seed);
        let programs_of = |target: &mut dyn Target| {
            anyhow::Ok(target.counted()?.stats.get(Stat::FlashPrograms) as f64)
        };
        let (mut before, mut last, mut steady) = (programs_of(target)?, 0.0, 0);
        for _ in 0..MAX_ROUNDS {
            phase(target, "preconditioning", writes, |target, _| {
                let offset = random.u64(..self.range / len) * len;
                submit(target, Command::Write(Extent { offset, len }))
            })?;
            let after = programs_of(target)?;
            let programs = after - before;
            steady = if (programs - last).abs() <= TOLERANCE * last {
                steady + 1
            } else {
                0
            };
            if steady == STEADY_ROUNDS {
                return Ok(None);
            }
            (before, last) = (after, programs);
        }
        Ok(Some(
            "preconditioning ended before the write amplification had settled".into(),
        ))
    }
}
