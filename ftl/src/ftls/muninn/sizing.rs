// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash that Muninn needs. A segment is sealed as soon as one key finds no room in it, so the
//! fewer hashes a key has, the emptier the segments are.

use super::merge::KEPT_SEGMENTS;
use crate::model::{parts::segments, prelude::*};

/// 1 in the fixed-point numbers here.
const ONE: u64 = 1 << 31;
/// The hashes that the defaults give a key.
const USUAL_HASHES: u64 = 23;

/// The units of a segment that hold records. Its filter has the rest.
pub(super) fn record_units(units: u64) -> u64 {
    units - units.div_ceil(64)
}

/// How many of its `units` a segment has filled, on average, when a key first finds the places of all
/// its `hashes` taken. In parts of [`ONE`].
fn expected_fill(units: u64, hashes: u64) -> u64 {
    let (mut is_open, mut sum) = (ONE, 0);
    for filled in 0..units {
        let taken = filled * ONE / units;
        let all_taken = (0..hashes).fold(ONE, |chance, _| chance * taken / ONE);
        is_open = is_open * (ONE - all_taken) / ONE;
        sum += is_open;
    }
    sum
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let blocks = segments::size(config, (config.capacity / 128).min(1 << 20), 32)?;
    let units_per_block = config.geometry.units_per_block();
    let (units, capacity) = (blocks * units_per_block, config.units());
    // The larger a segment, the emptier it is when the first key finds no room.
    let twelfths = match units {
        ..=256 => 16,
        257..=2048 => 18,
        _ => 21,
    };
    let usual = (capacity * twelfths / 12).div_ceil(record_units(units));
    let settings = &mut config.settings;
    let hashes = settings.get(Key::MuninnFilters) + settings.get(Key::MuninnOverflow);
    let mut filled = usual;
    if hashes < USUAL_HASHES {
        let [of_usual, own] =
            [USUAL_HASHES, hashes].map(|hashes| expected_fill(record_units(units), hashes));
        filled = usual.saturating_mul(of_usual * 64 / own.max(1) + 1) / 64;
    }
    if !settings.is_given(Key::MuninnRows) {
        settings.put(Key::MuninnRows, Some((filled / 256).clamp(1, 1 << 24)));
    }
    let why = "makes a look-up go through over 1024 segments";
    settings.grow(Key::MuninnRows, usual.div_ceil(1024), why)?;
    let others = settings.get(Key::MuninnRows) + KEPT_SEGMENTS;
    if filled > usual {
        let needed = (filled + others).saturating_mul(100 * units);
        config.least_spare = needed.div_ceil(capacity).saturating_sub(100);
        if !settings.is_given(Key::SparePercent) {
            settings.grow(Key::SparePercent, config.least_spare, "")?;
        }
    }
    Ok((usual + others) * blocks)
}
