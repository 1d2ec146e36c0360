// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Chooses the drive that a workload or a trace runs on, or the drives to compare.

use crate::{
    files, image, memory,
    report::WornOut,
    settings::{self, Life},
    target::{LatencyLog, Plan},
    Device, DriveSettings, Report,
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, Key, Settings},
};
use std::path::PathBuf;

/// A kernel device, or a simulated drive for each FTL of the settings.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct Drives {
    /// Use this device, and write over its data, instead of simulating one
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "NAME", conflicts_with = "settings")
    )]
    pub device: Option<String>,

    /// Simulate the drive of this image, whose geometry and FTL the other options cannot change
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "FILE", conflicts_with = "device")
    )]
    pub image: Option<PathBuf>,

    /// At the end, write the simulated drive to this image
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "FILE", conflicts_with = "device")
    )]
    pub save: Option<PathBuf>,

    /// Write a CSV row for each request: its arrival, kind, offset, size, latency, and wait for garbage collection
    #[cfg_attr(feature = "clap", arg(long, value_name = "FILE"))]
    pub latency_log: Option<PathBuf>,

    /// On a nameless drive, write to LBAs instead of using nameless writes
    #[cfg_attr(feature = "clap", arg(long = "virtual"))]
    pub logical: bool,

    /// Whether a kernel device's traffic is followed over time, as the charts need.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub samples: bool,

    /// What the simulated drives are like.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub settings: DriveSettings,
}

/// The drives, once they have been found.
pub(crate) struct Selection<'a> {
    options: &'a Drives,
    device: Option<Device>,
    /// The device's, or those that were given, for each FTL.
    pub(crate) settings: Vec<Settings>,
}

impl Drives {
    /// The files and the device of these options, for a command to add its own to.
    pub fn files(&self) -> files::Uses {
        let device = self.device.iter().flat_map(|name| Device::known_as(name));
        files::Uses::default()
            .reads("--device", device.flat_map(|it| it.nodes()).flatten())
            .reads("--profile", &self.settings.profile)
            .reads("--image", &self.image)
            .writes("--save", &self.save)
            .writes("--latency-log", &self.latency_log)
            .updates("--save", "--image")
    }

    /// Whether any option says what the drive is.
    pub(crate) fn is_given(&self) -> bool {
        self.device.is_some()
            || self.image.is_some()
            || self.save.is_some()
            || self.settings.is_given()
    }

    pub(crate) fn find(&self) -> Result<Selection<'_>> {
        self.files().check()?;
        let device = self.device.as_deref().map(Device::find).transpose()?;
        let mut settings = match &device {
            Some(device) => vec![device.settings()?],
            None => self.settings.for_each_ftl()?,
        };
        if let Some(path) = &self.image {
            for given in &mut settings {
                *given = image::settings(path, given)?;
            }
        }
        if let Some(path) = &self.save {
            ensure!(settings.len() == 1, "--save takes one drive, so one --ftl");
            files::check_writable(path)?;
        }
        if let Some(path) = &self.latency_log {
            LatencyLog::check(path)?;
        }
        Ok(Selection {
            options: self,
            device,
            settings,
        })
    }
}

impl Selection<'_> {
    pub(crate) fn are_new(&self) -> bool {
        self.device.is_none() && self.options.image.is_none()
    }

    pub(crate) fn configs(&self) -> Result<Vec<Config>> {
        self.settings
            .iter()
            .map(|given| self.resolve(given))
            .collect()
    }

    pub(crate) fn resolve(&self, settings: &Settings) -> Result<Config> {
        match self.are_new() {
            true => settings::resolve_new(settings),
            false => settings::resolve(settings),
        }
    }

    /// A warning for each setting of the options that none of `configs` has a use for.
    fn ineffective(&self, configs: &[Config]) -> Result<Vec<String>> {
        let life = match self.options.save {
            Some(_) => Life::Lasting,
            None => Life::Brief,
        };
        let given = self.options.settings.for_each_ftl()?;
        let warnings = given
            .first()
            .map(|given| settings::ineffective(given, configs, life));
        Ok(warnings.unwrap_or_default())
    }

    /// Calls `work` for each of `configs`: on all cores, or in turn if they share a latency log.
    pub(crate) fn for_each(
        &self,
        configs: &[Config],
        work: impl Fn(Plan<'_>) -> Result<Report> + Sync,
    ) -> Result<Vec<Report>> {
        let path = self.options.latency_log.as_deref();
        LatencyLog::during(path, configs.len(), |log| {
            self.for_each_with(configs, log, work)
        })
    }

    fn for_each_with(
        &self,
        configs: &[Config],
        latency_log: Option<&LatencyLog>,
        work: impl Fn(Plan<'_>) -> Result<Report> + Sync,
    ) -> Result<Vec<Report>> {
        let (options, ineffective) = (self.options, self.ineffective(configs)?);
        let work = |config: &Config| {
            ensure!(
                !options.logical || config.interface() != Interface::Raw,
                "--virtual needs LBAs, which ftl=raw lacks"
            );
            ensure!(
                config.interface() != Interface::Object,
                "ftl={} has objects and no LBAs; see `flashbed object`",
                config.settings().value(Key::Ftl)
            );
            let mut outcome = work(Plan {
                device: self.device.as_ref(),
                uses_names: config.interface().has_names() && !options.logical,
                samples: options.samples,
                image: options.image.as_deref(),
                save: options.save.as_deref(),
                latency_log,
                ..Plan::simulated(config)
            });
            for report in WornOut::reports_in(&mut outcome) {
                report.warnings.splice(..0, ineffective.iter().cloned());
            }
            outcome
        };
        if let [config] = configs {
            return Ok(vec![work(config)?]);
        }
        let named = |config: &Config| {
            work(config).with_context(|| format!("ftl={}", config.settings().value(Key::Ftl)))
        };
        WornOut::gather(match latency_log {
            Some(_) => configs.iter().map(named).collect(),
            None => memory::map_side_by_side(configs, named)?,
        })
    }
}
