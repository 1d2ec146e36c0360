// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reruns measured points on a profile.

use super::{comparison::Comparison, simulate::Simulator};
use crate::{
    measured::Measurements,
    progress::Progress,
    settings::{self, resolve},
    DriveSettings,
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::settings::{ExactSize, Key, Settings};
use rayon::prelude::*;
use serde_json::{json, Map, Value};
use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

/// A larger drive is scaled down to this, unless the user gives a capacity.
pub(super) const SCALED_BYTES: u64 = 16 << 30;

/// The built-in profiles that have measurements.
const MEASURED: [(&str, &str); 3] = [
    ("zn540", include_str!("../../drives/zn540.tsv")),
    ("980pro", include_str!("../../drives/980pro.tsv")),
    ("7450max", include_str!("../../drives/7450max.tsv")),
];

/// The options of `flashbed validate`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[non_exhaustive]
pub struct Validation {
    /// A built-in drive, or a TOML file of settings; may be repeated [default: zn540, 980pro and 7450max]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME|FILE"))]
    pub profile: Vec<PathBuf>,

    /// Any setting that `flashbed settings` lists, over each profile; may be repeated
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY=VALUE"))]
    pub set: Vec<String>,

    /// The size that the drives are simulated at [default: the profile's, but at most 16GiB]
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "SIZE", allow_negative_numbers = true)
    )]
    pub capacity: Option<String>,

    /// Your own measurements, as a table or fio's JSON, in place of the built-in ones
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "TABLE", requires = "profile")
    )]
    pub from: Option<PathBuf>,
}

/// A profile against the measurements of its drive.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validated {
    /// As the user named it.
    pub profile: String,
    /// The bytes that it was simulated at.
    pub capacity: u64,
    /// What the table says of itself, such as who measured it.
    pub notes: Vec<(String, String)>,
    /// Each point.
    pub comparison: Comparison,
}

impl Validated {
    /// What was simulated.
    pub fn title(&self) -> String {
        format!("{} at {}", self.profile, ExactSize(self.capacity))
    }

    /// A line for each note.
    pub fn credits(&self) -> impl Iterator<Item = String> + '_ {
        let line = |(name, value): &(String, String)| format!("{name}: {value}");
        self.notes
            .iter()
            .map(move |note| line(note).replace(char::is_control, " "))
    }

    /// With the keys of [`Comparison::to_json`].
    pub fn to_json(&self) -> Value {
        let notes = self
            .notes
            .iter()
            .map(|(name, value)| (name.clone(), json!(value)));
        let own = [
            ("profile", json!(self.profile)),
            ("capacity", json!(self.capacity)),
            ("notes", Map::from_iter(notes).into()),
        ];
        let mut all = Map::from_iter(own.map(|(key, value)| (key.to_owned(), value)));
        if let Value::Object(comparison) = self.comparison.to_json() {
            all.extend(comparison);
        }
        all.into()
    }
}

/// The drive of `settings` at `capacity`, for runs of full length.
pub(super) fn simulator(settings: &Settings, capacity: Option<&str>) -> Result<Simulator> {
    let (whole, mut scaled) = (resolve(settings)?, settings.clone());
    ensure!(
        whole.block_bytes() > 0,
        "ftl={} has no block device to run the points on",
        settings.value(Key::Ftl)
    );
    // Zones that the settings fix do not shrink with the drive, and jobs need one each.
    let zones = whole
        .zones()
        .filter(|_| settings.is_given(Key::ZoneSize) || settings.is_given(Key::ZoneCapacity));
    let least = zones.map_or(0, |zones| (zones.conventional + 32) * zones.size);
    let usual = whole.capacity().min(SCALED_BYTES.max(least)).to_string();
    settings::set(&mut scaled, Key::Capacity, capacity.unwrap_or(&usual))?;
    let scaled =
        resolve(&scaled).context("the drive cannot be scaled down; give a larger --capacity")?;
    Ok(Simulator {
        aged: scaled.clone(),
        scaled,
        whole,
        read_span: u64::MAX,
        length: Simulator::FULL_LENGTH,
    })
}

impl Validation {
    fn prepare(&self, profile: &Path) -> Result<(Simulator, Measurements)> {
        let drive = DriveSettings {
            profile: Some(profile.into()),
            set: self.set.clone(),
            ..DriveSettings::default()
        };
        let settings = drive.given()?;
        let name = settings.value(Key::Profile).choice();
        let measurements = match &self.from {
            Some(table) => Measurements::read(table)?,
            None => {
                let found = MEASURED.iter().find(|(own, _)| Some(*own) == name);
                let names = MEASURED.map(|(name, _)| name).join(", ");
                let (_, table) = found.with_context(|| {
                    format!(
                        "only {names} have built-in measurements; give those of {} with --from",
                        profile.display()
                    )
                })?;
                Measurements::parse(table)?
            }
        };
        Ok((
            simulator(&settings, self.capacity.as_deref())?,
            measurements,
        ))
    }

    /// Runs the points of each profile, on all cores.
    pub fn run(&self) -> Result<Vec<Validated>> {
        let profiles = match self.profile.is_empty() {
            true => MEASURED.iter().map(|(name, _)| name.into()).collect(),
            false => self.profile.clone(),
        };
        let prepared = profiles.iter().map(|profile| self.prepare(profile));
        let prepared = prepared.collect::<Result<Vec<_>>>()?;
        let points = prepared.iter().map(|(_, of)| of.points.len() as u64);
        let progress = Mutex::new(Progress::new("simulating", points.sum()));
        // The simulator looks for signals itself.
        let done = || drop(progress.lock().map(|mut progress| progress.advance(1)));
        let validate =
            |(profile, (simulator, measurements)): (PathBuf, (Simulator, Measurements))| {
                let (outcomes, _) = simulator.run(&measurements.points, &done)?;
                Ok(Validated {
                    profile: profile.display().to_string(),
                    capacity: simulator.scaled.capacity(),
                    comparison: Comparison::of(&measurements.points, outcomes),
                    notes: measurements.notes,
                })
            };
        profiles
            .into_par_iter()
            .zip(prepared)
            .map(validate)
            .collect()
    }
}
