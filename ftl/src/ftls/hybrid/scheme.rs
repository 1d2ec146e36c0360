// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The members of the hybrid family, and the sizes of their logs.

use crate::model::{parts::ftl::ENTRY_BYTES, prelude::*, registry::Gc, settings::MapLayout};

/// Collecting one log block can copy the square of this many units, all for a single write.
const MAX_UNITS_PER_BLOCK: u64 = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scheme {
    /// Lee, Park, Chung, Lee, Park and Song, *A Log Buffer-Based Flash Translation Layer Using
    /// Fully-Associative Sector Translation*.
    Fast,
    /// See `bast.rs`.
    Bast,
    /// A unit goes round the log twice before it is merged. Lim, Lee and Moon, *FASTer FTL for
    /// Enterprise-Class Flash Memory SSDs*.
    Faster,
    /// See `adapt.rs`.
    Adapt,
    /// See `waftl.rs`.
    Waftl,
}

impl Scheme {
    pub(super) fn of(config: &Config) -> Self {
        match config.ftl.name {
            "bast" => Self::Bast,
            "faster" => Self::Faster,
            "adapt" => Self::Adapt,
            "waftl" => Self::Waftl,
            _ => Self::Fast,
        }
    }
}

pub(super) fn logical_blocks(config: &Config) -> u64 {
    config.units().div_ceil(config.geometry.units_per_block())
}

/// The sequential log blocks and the random ones.
pub(super) fn log_blocks(config: &Config) -> u64 {
    logical_blocks(config) * config.settings.get(Key::LogPercent) / 100
}

/// The map of FAST with a full log.
pub(crate) fn map_bytes_at_most(config: &Config) -> u64 {
    (logical_blocks(config) + log_blocks(config) * config.geometry.units_per_block()) * ENTRY_BYTES
}

/// All but WAFTL's page-mapped blocks: the data, the log, the map, and one to merge into.
pub(super) fn fixed_blocks(config: &Config) -> u64 {
    let map = config.map_layout;
    logical_blocks(config) + log_blocks(config) + map.lanes * map.blocks_in_lane + 1
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let scheme = Scheme::of(config);
    let why = "gc has no say in bast, faster, adapt and waftl, which take their log blocks in turn; leave gc out";
    SettingError::refuse(scheme != Scheme::Fast && config.gc != Gc::Greedy, why)?;
    config.limit_block(MAX_UNITS_PER_BLOCK, "makes a hybrid FTL's merges too long")?;
    let least = 200_u64.div_ceil(logical_blocks(config));
    let why = "leaves no room for a sequential and a random log block";
    config.settings.grow(Key::LogPercent, least, why)?;
    if scheme == Scheme::Waftl {
        config.size_ram(map_bytes_at_most(config), 4 << 10)?;
        config.map_layout = MapLayout::on_flash(config);
    }
    Ok(fixed_blocks(config) + u64::from(scheme == Scheme::Waftl))
}
