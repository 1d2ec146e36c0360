// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What is known of the drive and what is left to fit, and the settings and drives that a guess stands for.

use super::knobs::{collects, put, Guess, Knob, Scope, KNOBS};
use crate::{
    calibrate::{
        simulate::Simulator,
        validate::{simulator, SCALED_BYTES},
        workloads::Length,
    },
    measured::{Measurements, Operation, Point},
    settings::{resolve, set},
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::settings::{Config, Key, Settings};

/// The fewest blocks in each plane of a miniature, and the most.
const MINIATURE_BLOCKS: (u64, u64) = (16, 1024);

/// Where the value of a setting comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The user gave it.
    Given,
    /// The drive or its table says so.
    Reported,
    /// The fit found it.
    Fitted,
    /// No point tells it, and it was chosen to suit the others.
    Guessed,
    /// No point tells it, and it is the starting profile's.
    Default,
}

impl Origin {
    /// Its name in a profile's comments, and in JSON.
    pub fn name(self) -> &'static str {
        ["given", "reported", "fitted", "guessed", "default"][self as usize]
    }
}

pub(super) struct Space {
    /// The settings that are not up to the fit.
    fixed: Settings,
    origins: Vec<(Key, Origin)>,
    /// The same, with the defaults of all others.
    pub(super) start: Guess,
    pub(super) knobs: Vec<Knob>,
    has_collection: bool,
}

fn stripe_bytes(config: &Config) -> u64 {
    let geometry = config.geometry();
    geometry.planes * geometry.pages_per_block * geometry.page_bytes()
}

pub(super) fn flash_units(config: &Config) -> u64 {
    config.geometry().blocks_per_plane * stripe_bytes(config) / 4096
}

/// A drive of about so many `units` of flash that collects garbage as `config` does: it has as much
/// data for each block that is not held in reserve. That is `config` itself, if it is no larger.
pub(super) fn miniature(config: &Config, units: u64) -> Config {
    let (stripe, blocks) = (stripe_bytes(config), config.geometry().blocks_per_plane);
    let reserve = config.settings().get(Key::GcStartBlocks);
    let with_blocks = |wanted: u64| {
        let share = wanted.checked_sub(reserve)? as f64 / (blocks - reserve) as f64;
        let capacity = (config.capacity() as f64 * share) as u64 / 4096 * 4096;
        let spare = (100 * wanted * stripe)
            .checked_div(capacity)?
            .checked_sub(100)?;
        let mut settings = config.settings().clone();
        put(&mut settings, Key::Capacity, capacity).ok()?;
        put(&mut settings, Key::SparePercent, spare).ok()?;
        resolve(&settings)
            .ok()
            .filter(|small| small.geometry().blocks_per_plane == wanted)
    };
    let least = (units * 4096 / stripe).clamp(MINIATURE_BLOCKS.0, MINIATURE_BLOCKS.1);
    let found = (least..blocks)
        .filter(|_| config.zones().is_none())
        .find_map(with_blocks);
    found.unwrap_or_else(|| config.clone())
}

impl Space {
    /// For a fit to `points`, which are some of the `measurements`.
    pub(super) fn new(
        given: &Settings,
        measurements: &Measurements,
        points: &[Point],
    ) -> Result<Self> {
        let keys = Key::ALL.iter().filter(|&&key| given.is_given(key));
        let (mut fixed, mut origins) = (
            given.clone(),
            Vec::from_iter(keys.map(|&key| (key, Origin::Given))),
        );
        let mut note = |fixed: &mut Settings, key: Key, text: String, origin| {
            if !fixed.is_given(key) {
                set(fixed, key, &text)?;
                origins.push((key, origin));
            }
            anyhow::Ok(())
        };
        for &(key, value) in &measurements.known {
            note(
                &mut fixed,
                key,
                key.value(value).to_string(),
                Origin::Reported,
            )?;
        }
        let all = || measurements.points.iter();
        let needs_zones = |point: &Point| {
            point.conditions.zoned || point.bs == 0 || point.operation == Operation::Append
        };
        if all().any(needs_zones)
            || fixed.is_given(Key::ZoneSize)
            || fixed.is_given(Key::ZoneCapacity)
        {
            note(&mut fixed, Key::Ftl, "zoned".into(), Origin::Reported)?;
        }
        let is_zoned = fixed.value(Key::Ftl).choice() == Some("zoned");
        ensure!(
            is_zoned || !all().any(needs_zones),
            "the points are of a zoned drive, and ftl={} has no zones",
            fixed.value(Key::Ftl)
        );
        if let Some(blocks) = all().find_map(|point| point.conditions.zone_blocks) {
            note(
                &mut fixed,
                Key::ZoneCapacity,
                format!("{}KiB", blocks.saturating_mul(4)),
                Origin::Reported,
            )?;
        }
        let given_size = |key| {
            if fixed.is_given(key) {
                fixed.get(key)
            } else {
                0
            }
        };
        let zone = given_size(Key::ZoneSize)
            .max(given_size(Key::ZoneCapacity))
            .next_power_of_two();
        if fixed.get(Key::Capacity) < 64 * zone {
            note(
                &mut fixed,
                Key::Capacity,
                (64 * zone).to_string(),
                Origin::Guessed,
            )?;
        }

        let is_free = |knob: &Knob| {
            let is_other_kind = match knob.key {
                Key::SparePercent => is_zoned,
                Key::WriteBuffer => fixed.get(Key::WriteThrough) != 0,
                Key::WriteThrough => {
                    fixed.is_given(Key::WriteBuffer) && fixed.get(Key::WriteBuffer) > 0
                }
                _ => false,
            };
            !fixed.is_given(knob.key) && !is_other_kind && knob.is_told_by(points)
        };
        let knobs = Vec::from_iter(KNOBS.iter().copied().filter(is_free));
        let mut start = Guess::of(&fixed);
        if start[Key::Channels] == 0.0 {
            let per_package = fixed.get(Key::PlanesPerDie) * fixed.get(Key::DiesPerPackage);
            start[Key::Channels] = (fixed.get(Key::Planes) / per_package).max(1) as f64;
        }
        let has_collection = !is_zoned && all().any(collects);
        Ok(Self {
            fixed,
            origins,
            start,
            knobs,
            has_collection,
        })
    }

    pub(super) fn is_free(&self, key: Key) -> bool {
        self.knobs.iter().any(|knob| knob.key == key)
    }

    /// Pages in a block that suit the geometry of `guess`.
    fn pages_per_block(&self, guess: &Guess) -> Result<u64> {
        let [planes, page, capacity] =
            [Key::Planes, Key::PageSize, Key::Capacity].map(|key| guess[key] as u64);
        if self.fixed.value(Key::Ftl).choice() == Some("zoned") {
            // A zone has one block on each of its planes, if blocks can be that large.
            let mut plain = self.fixed.clone();
            for key in [Key::Channels, Key::ZonePlanes] {
                set(&mut plain, key, "auto")?;
            }
            let zone = resolve(&plain)?.zones().map_or(0, |zones| zones.capacity);
            let width = Some(guess[Key::ZonePlanes] as u64).filter(|&width| width > 0);
            let pages = zone.div_ceil(page * width.unwrap_or(planes));
            return Ok(pages.div_ceil(pages.div_ceil(4096).max(1)).max(2));
        }
        // Many blocks, so that the reserve does not count and a miniature is small.
        let stripe = (capacity / 64).min(if self.has_collection {
            32 << 20
        } else {
            u64::MAX
        });
        let pages = (stripe / (planes * page)).clamp(8, self.fixed.get(Key::PagesPerBlock).max(8));
        Ok(1 << pages.ilog2())
    }

    /// The settings of `guess`, and the origin of each that is not a default.
    pub(super) fn settings(&self, guess: &Guess) -> Result<(Settings, Vec<(Key, Origin)>)> {
        let (mut settings, mut origins) = (self.fixed.clone(), self.origins.clone());
        // A geometry is written whole, since `auto` channels follow the planes.
        let is_new = |knob: &&Knob| {
            knob.scope == Scope::Geometry
                || knob.rounded(guess[knob.key]) != self.fixed.get(knob.key)
        };
        for knob in self.knobs.iter().filter(is_new) {
            put(&mut settings, knob.key, knob.rounded(guess[knob.key]))?;
            origins.push((knob.key, Origin::Fitted));
        }
        let mut guesses = Vec::new();
        if self.is_free(Key::Channels) {
            guesses.extend([(Key::PlanesPerDie, 1), (Key::DiesPerPackage, 1)]);
        }
        if self.is_free(Key::Planes) || self.is_free(Key::PageSize) {
            guesses.push((Key::PagesPerBlock, self.pages_per_block(guess)?));
        }
        for (key, value) in guesses {
            let is_pinned = key == Key::PagesPerBlock && self.has_collection;
            if !self.fixed.is_given(key) && (value != self.fixed.get(key) || is_pinned) {
                put(&mut settings, key, value)?;
                origins.push((key, Origin::Guessed));
            }
        }
        Ok((settings, origins))
    }

    /// `guess` with what follows from it, if there can be such a drive.
    pub(super) fn complete(&self, guess: &Guess) -> Result<Guess> {
        let config = simulator(&self.settings(guess)?.0, None)?;
        Ok(guess.with(&[
            (
                Key::PagesPerBlock,
                config.whole.geometry().pages_per_block as f64,
            ),
            (
                Key::ZoneCapacity,
                config.whole.zones().map_or(0, |zones| zones.capacity) as f64,
            ),
            (
                Key::Capacity,
                config.whole.capacity().min(SCALED_BYTES) as f64,
            ),
        ]))
    }

    /// The drive of `guess`, for runs of `length` and with a miniature of so many `units`.
    pub(super) fn simulator(&self, guess: &Guess, length: Length, units: u64) -> Result<Simulator> {
        let full = simulator(&self.settings(guess)?.0, None)
            .context("the fitted drive cannot be built")?;
        let page_stripe = (guess[Key::Planes] * guess[Key::PageSize]) as u64;
        Ok(Simulator {
            aged: if self.has_collection {
                miniature(&full.aged, units)
            } else {
                full.aged.clone()
            },
            read_span: (length.requests * (32 << 10))
                .max(16 * page_stripe)
                .max(32 << 20),
            length,
            ..full
        })
    }
}
