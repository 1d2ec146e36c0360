// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed set`.

use crate::output::{self, Format};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::{
    drive::Control,
    settings::{Key, Settings},
};
use flashbed_harness::{settings, Device};
use serde_json::{json, Value};

#[derive(clap::Args)]
#[command(
    after_help = "To age a device quickly and then measure it, make it with delay=0, write to it, and set delay=1."
)]
pub(crate) struct Args {
    /// The device. Without settings, this shows those that can change
    name: String,

    /// Such as read_us=50 or delay=1. With the value auto, that of the profile
    #[arg(value_name = "KEY=VALUE")]
    pairs: Vec<String>,
}

/// New values for settings of a running device, all of which have been checked.
pub(super) struct Changes(Settings);

impl Changes {
    /// For a device that has the `current` settings.
    pub(super) fn parse(pairs: &[String], current: &Settings) -> Result<Self> {
        let mut given = Settings::default();
        for pair in pairs {
            let (name, text) = pair
                .split_once('=')
                .with_context(|| format!("{pair:?} is not KEY=VALUE"))?;
            let key = Key::named(name).map_err(|error| anyhow!("{error}"))?;
            ensure!(
                key.is_live(),
                "{} cannot change while a device runs; `flashbed set NAME` lists the settings that can",
                key.name()
            );
            let number = current.parse(key, text);
            let number = number.map_err(|error| anyhow!("{error}"))?;
            ensure!(
                key.kind().allows(number),
                "{} needs a number here",
                key.name()
            );
            settings::set(&mut given, key, &key.value(number).to_string())?;
        }
        Ok(Self(given))
    }

    /// `delay` comes last, so that no request waits for times that are about to change.
    pub(super) fn controls(&self) -> Vec<Control> {
        let mut keys = Vec::from_iter(Key::ALL.iter().filter(|&&key| self.0.is_given(key)));
        keys.sort_by_key(|&&key| key == Key::Delay);
        Vec::from_iter(keys.iter().map(|&&key| Control::Set(key, self.0.get(key))))
    }

    /// Warns of those that have no effect on a device that now has the `current` settings.
    pub(super) fn warn(&self, current: &Settings) -> Result<Vec<String>> {
        let (config, life) = (settings::resolve(current)?, settings::Life::Lasting);
        Ok(settings::warn_of_ineffective(&self.0, &config, life))
    }
}

/// An object with those of `settings` that `is_shown`.
pub(super) fn to_json(settings: &Settings, is_shown: fn(Key) -> bool) -> Value {
    let all = settings::to_json(settings);
    let keys = Key::ALL.iter().filter(|&&key| is_shown(key));
    Value::from_iter(keys.map(|key| (key.name(), all[key.name()].clone())))
}

pub(crate) fn set(args: &Args, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let changes = Changes::parse(&args.pairs, &device.settings()?)?;
    for control in changes.controls() {
        device.control(control)?;
    }

    let current = device.settings()?;
    let warnings = changes.warn(&current)?;
    match format {
        Format::Json => output::json(
            &json!({"settings": to_json(&current, Key::is_live), "warnings": warnings}),
        ),
        Format::Table if args.pairs.is_empty() => {
            let config = settings::resolve(&current)?;
            let matters = |key: &&Key| key.is_live() && config.takes(key.topic());
            let row = |&key: &Key| {
                let cells = vec![key.name().into(), current.value(key).to_string()];
                (key.topic(), cells)
            };
            output::by_topic(&Vec::from_iter(Key::ALL.iter().filter(matters).map(row)))
        }
        Format::Table => Ok(()),
    }
}
