// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Brings a drive to the steady state of uniform random writes.

use crate::{
    target::{Data, Plan, Target},
    text::bytes,
    workload::{fill, phase},
};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::Key,
    stats::Stat,
};

/// The state is steady once so many rounds in a row are within `TOLERANCE` of the one before.
const STEADY_ROUNDS: u32 = 2;
const TOLERANCE: f64 = 0.02;
const MAX_ROUNDS: u32 = 40;
/// So that chance stays within the tolerance on a small drive.
const LEAST_WRITES: u64 = 20_000;

/// Refuses at once a simulation that would run out of memory after minutes.
fn check_memory(plan: &Plan<'_>) -> Result<()> {
    // For each unit: its cell and its map entry, or its metadata and its name.
    let needed = plan.config.geometry().units() * if plan.uses_names { 100 } else { 36 };
    let limit = plan.config.settings().get(Key::RamLimit);
    ensure!(
        plan.device.is_some() || needed <= limit,
        "--precondition fills all {}, which takes about {} of RAM, over the ram_limit of {}; give a smaller --capacity, with --wrap",
        bytes(plan.config.capacity()),
        bytes(needed),
        bytes(limit)
    );
    Ok(())
}

/// Fills the drive, then overwrites it in rounds of twice its over-provisioning until the write
/// amplification has settled. Returns whether it did.
pub(super) fn precondition(target: &mut dyn Target, plan: &Plan<'_>, seed: u64) -> Result<bool> {
    check_memory(plan)?;
    fill(target, plan.config.capacity(), Data::ANY)?;

    let (units, geometry) = (plan.config.units(), plan.config.geometry());
    let writes = (2 * (geometry.units() - units)).max(LEAST_WRITES);
    let (mut random, mut last, mut steady) = (fastrand::Rng::with_seed(seed), 0.0, 0);
    for _ in 0..MAX_ROUNDS {
        target.start_counting()?;
        phase(target, "preconditioning", writes, |target, _| {
            let len = geometry.unit_bytes;
            target.submit(
                Command::Write(Extent {
                    offset: random.u64(..units) * len,
                    len,
                }),
                Data::ANY,
            )
        })?;
        let programs = target.counted()?.stats.get(Stat::FlashPrograms) as f64;
        steady = if (programs - last).abs() <= TOLERANCE * last {
            steady + 1
        } else {
            0
        };
        if steady == STEADY_ROUNDS {
            return Ok(true);
        }
        last = programs;
    }
    Ok(false)
}
