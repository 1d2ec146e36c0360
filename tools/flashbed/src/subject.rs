// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options of `run` and `replay` that choose the drive, or the drives to compare.

use crate::{html, image, kernel::Device, output, settings, target::Plan};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, Key, Settings},
};
use rayon::prelude::*;
use std::path::PathBuf;

#[derive(clap::Args)]
#[group(id = "subject")]
pub(crate) struct Args {
    /// Use this device, and write over its data, instead of simulating one
    #[arg(long, value_name = "NAME", conflicts_with = "settings")]
    device: Option<String>,

    /// Simulate the drive of this image, whose geometry and FTL the other options cannot change
    #[arg(long, value_name = "FILE", conflicts_with = "device")]
    image: Option<PathBuf>,

    /// At the end, write the simulated drive to this image
    #[arg(long, value_name = "FILE", conflicts_with = "device")]
    save: Option<PathBuf>,

    /// On a nameless drive, use its logical blocks instead of nameless writes
    #[arg(long = "virtual")]
    logical: bool,

    #[command(flatten)]
    pub(crate) page: html::Args,

    #[command(flatten)]
    settings: settings::Args,
}

pub(crate) struct Subjects {
    pub(crate) device: Option<Device>,
    /// The device's, or those that were given, for each FTL.
    pub(crate) settings: Vec<Settings>,
    image: Option<PathBuf>,
    save: Option<PathBuf>,
    logical: bool,
    samples: bool,
}

impl Args {
    /// Whether any option says what the drive is.
    pub(crate) fn is_given(&self) -> bool {
        self.device.is_some()
            || self.image.is_some()
            || self.save.is_some()
            || self.settings.is_given()
    }

    /// Whether `path` would be written over.
    pub(crate) fn writes_to(&self, path: &std::path::Path) -> bool {
        let outputs = [self.page.path(), self.save.as_deref()]
            .into_iter()
            .flatten();
        outputs
            .filter_map(|output| output.canonicalize().ok())
            .any(|output| path.canonicalize().is_ok_and(|path| path == output))
    }

    pub(crate) fn find(&self) -> Result<Subjects> {
        let device = self.device.as_deref().map(Device::find).transpose()?;
        let mut settings = match &device {
            Some(device) => vec![device.settings()?],
            None => self.settings.for_each_ftl()?,
        };
        if let Some(path) = &self.image {
            settings = settings
                .iter()
                .map(|given| image::settings(path, given))
                .collect::<Result<_>>()?;
        }
        if let Some(path) = &self.save {
            ensure!(settings.len() == 1, "--save takes one drive, so one --ftl");
            output::check_writable(path)?;
        }
        Ok(Subjects {
            image: self.image.clone(),
            save: self.save.clone(),
            device,
            settings,
            logical: self.logical,
            samples: self.page.path().is_some(),
        })
    }
}

impl Subjects {
    pub(crate) fn are_new(&self) -> bool {
        self.device.is_none() && self.image.is_none()
    }

    pub(crate) fn configs(&self) -> Result<Vec<Config>> {
        self.settings.iter().map(settings::resolve).collect()
    }

    /// Calls `work` for each of `configs`, on all cores.
    pub(crate) fn for_each<R: Send>(
        &self,
        configs: &[Config],
        work: impl Fn(Plan<'_>) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let work = |config: &Config| {
            ensure!(
                !self.logical || config.interface() != Interface::Raw,
                "--virtual needs logical blocks, which ftl=raw lacks"
            );
            ensure!(
                config.interface() != Interface::Object,
                "ftl={} has objects and no logical blocks; see `flashbed object`",
                config.settings().value(Key::Ftl)
            );
            let uses_names = config.interface().has_names() && !self.logical;
            work(Plan {
                device: self.device.as_ref(),
                config,
                uses_names,
                writes: true,
                verifies: false,
                samples: self.samples,
                commit: None,
                image: self.image.as_deref(),
                save: self.save.as_deref(),
            })
        };
        if let [config] = configs {
            return Ok(vec![work(config)?]);
        }
        let named = |config: &Config| {
            work(config).with_context(|| format!("ftl={}", config.settings().value(Key::Ftl)))
        };
        configs.par_iter().with_max_len(1).map(named).collect()
    }
}
