// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The size of the drives that a trace is replayed on.

use super::survey::Survey;
use crate::{drives::Selection, settings};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, ExactSize, Key, Settings},
};

const MIB: u64 = 1 << 20;
const MAX_CAPACITY: u64 = 1 << 50;

/// The capacity of the device, or the one that the user gave.
pub(super) fn given_capacity(drives: &Selection<'_>) -> Option<u64> {
    let settings = drives.settings.first()?;
    settings
        .is_given(Key::Capacity)
        .then(|| settings.get(Key::Capacity))
}

fn with_capacity(drives: &Selection<'_>, capacity: u64) -> Result<Vec<Config>> {
    let resize = |settings: &Settings| {
        let mut settings = settings.clone();
        settings::set(&mut settings, Key::Capacity, &capacity.to_string())?;
        drives.resolve(&settings)
    };
    drives.settings.iter().map(resize).collect()
}

/// All get one capacity: the least that holds the trace, and that their other settings work with.
fn sized_to_trace(drives: &Selection<'_>, survey: &Survey<'_>) -> Result<Vec<Config>> {
    let Some(needed) = u64::try_from(survey.end)
        .ok()
        .filter(|&end| end <= MAX_CAPACITY)
    else {
        bail!("the trace needs {} bytes, and a drive has at most 1PiB; give --disk, or --capacity and --wrap", survey.end);
    };
    // A profile of a certain drive keeps its size.
    let of_profile = drives.settings[0].get(Key::Capacity);
    let floor = if of_profile == Settings::default().get(Key::Capacity) {
        MIB
    } else {
        of_profile
    };
    let least = needed.next_multiple_of(MIB).max(floor);
    let mut larger = std::iter::successors(Some(least), |capacity| Some(capacity * 2))
        .take_while(|&capacity| capacity <= MAX_CAPACITY);
    larger
        .find_map(|capacity| with_capacity(drives, capacity).ok())
        .map_or_else(|| with_capacity(drives, least), Ok)
}

pub(super) fn configs(
    drives: &Selection<'_>,
    survey: &Survey<'_>,
    wraps: bool,
) -> Result<Vec<Config>> {
    let configs = match given_capacity(drives) {
        None => sized_to_trace(drives, survey)?,
        Some(capacity) => {
            ensure!(
                wraps || survey.end <= capacity.into(),
                "side by side, the {} disks end at byte {}, past the capacity of {}; --wrap folds addresses into it, and --disk takes one",
                survey.disks.len(),
                survey.end,
                ExactSize(capacity)
            );
            drives.configs()?
        }
    };
    ensure!(configs.iter().all(|config| config.interface() != Interface::Raw), "ftl=raw has no FTL to replay on; ftl=nameless with cleaning=migrate is what a host would run on it");
    ensure!(
        configs.iter().all(|config| config.interface().has_blocks()),
        "a trace is of blocks, and this FTL has only objects"
    );
    ensure!(configs.iter().all(|config| config.zones().is_none()), "a trace does not keep to zones, so ftl=zoned replays only its own recordings, without options");
    Ok(configs)
}

/// What the first pass may take: no more than a simulated drive may, and than the process can have.
pub(super) fn ram_limit(drives: &Selection<'_>) -> u64 {
    let (settings, most) = (&drives.settings[0], flashbed_client::machine_ram() / 4 * 3);
    match drives.are_new() && settings.is_given(Key::RamLimit) {
        true => settings.get(Key::RamLimit).min(most),
        false => most,
    }
}

/// The erase block, which the drives that are compared have in common.
pub(super) fn block_bytes(drives: &Selection<'_>) -> u64 {
    let settings = &drives.settings[0];
    settings.get(Key::PagesPerBlock) * settings.get(Key::PageSize)
}
