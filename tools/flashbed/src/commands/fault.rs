// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed fault`.

use crate::output::{self, Format};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    drive::{Control, Spot},
    settings::{parse_size, ExactSize, Key, Settings},
};
use flashbed_harness::{settings, Device};
use serde_json::{json, Map};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device. Without options, this shows its faults
    name: String,

    /// Any of the settings that this shows, such as read_failures_ppm=100; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// Fail reads of the data at these bytes, until it is written again; may be repeated
    #[arg(long, value_name = "OFFSET[+LENGTH]", value_parser = range)]
    unreadable: Vec<(u64, u64)>,

    /// Likewise flip a bit in each of its units, without an error
    #[arg(long, value_name = "OFFSET[+LENGTH]", value_parser = range)]
    flip: Vec<(u64, u64)>,

    /// Those are not bytes, but the addresses of names or of raw units
    #[arg(long)]
    physical: bool,

    /// First remove all faults by address, and set all rates to 0
    #[arg(long)]
    clear: bool,
}

fn range(text: &str) -> Result<(u64, u64), &'static str> {
    let (start, len) = text.split_once('+').unwrap_or((text, "1"));
    parse_size(start)
        .zip(parse_size(len).filter(|&len| len > 0))
        .ok_or("it takes an offset such as 4096, or a range such as 1MiB+8k")
}

fn live_keys() -> impl Iterator<Item = Key> {
    Key::ALL.iter().copied().filter(|key| key.is_live())
}

impl Args {
    /// All are checked before any is carried out.
    fn controls(&self, device: &Device) -> Result<Vec<Control>> {
        let mut controls = Vec::new();
        if self.clear {
            controls.push(Control::Heal);
            controls.extend(
                live_keys()
                    .filter(|key| key.name().ends_with("_ppm"))
                    .map(|key| Control::Set(key, 0)),
            );
        }
        for pair in &self.set {
            let mut given = Settings::default();
            let key = settings::set_pair(&mut given, pair)?;
            ensure!(
                key.is_live(),
                "{} cannot change while a device runs; these can: {}",
                key.name(),
                Vec::from_iter(live_keys().map(Key::name)).join(", ")
            );
            ensure!(
                key.kind().allows(given.get(key)),
                "{} needs a number here",
                key.name()
            );
            controls.push(Control::Set(key, given.get(key)));
        }
        let config = settings::resolve(&device.settings()?)?;
        for (flips, ranges) in [(false, &self.unreadable), (true, &self.flip)] {
            for &(start, len) in ranges {
                let end = start.saturating_add(len);
                if self.physical {
                    ensure!(
                        config.interface().has_names()
                            || config.settings().value(Key::Ftl).to_string() == "object",
                        "--physical needs ftl=nameless, ftl=raw or ftl=object"
                    );
                    ensure!(
                        end <= config.geometry().units(),
                        "{start}+{len} is past the flash's {} units",
                        config.geometry().units()
                    );
                } else {
                    ensure!(
                        config.interface().has_blocks(),
                        "ftl={} has no LBAs; give --physical",
                        config.settings().value(Key::Ftl)
                    );
                    ensure!(
                        end <= config.capacity(),
                        "{start}+{len} is past the capacity, {}",
                        ExactSize(config.capacity())
                    );
                }
                controls.push(Control::Spoil(Spot {
                    flips,
                    is_physical: self.physical,
                    start,
                    len,
                }));
            }
        }
        Ok(controls)
    }
}

pub(crate) fn fault(args: &Args, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let controls = args.controls(&device)?;
    controls
        .iter()
        .try_for_each(|&control| device.control(control))?;

    let (settings, spots) = (device.settings()?, device.spots()?);
    let mut given = Settings::default();
    for pair in &args.set {
        settings::set_pair(&mut given, pair)?;
    }
    let warnings = settings::warn_of_ineffective(
        &given,
        &settings::resolve(&settings)?,
        settings::Life::Lasting,
    );
    let kind = |spot: &Spot| if spot.flips { "flip" } else { "unreadable" };
    match format {
        Format::Json => {
            let all = settings::to_json(&settings);
            let spots = Vec::from_iter(spots.iter().map(|spot| json!({"kind": kind(spot), "physical": spot.is_physical, "start": spot.start, "length": spot.len})));
            output::json(
                &json!({"settings": Map::from_iter(live_keys().map(|key| (key.name().into(), all[key.name()].clone()))), "spots": spots, "warnings": warnings}),
            )
        }
        Format::Table if controls.is_empty() => {
            let spots = spots.iter().map(|spot| {
                vec![
                    kind(spot).into(),
                    format!(
                        "{}+{}{}",
                        spot.start,
                        spot.len,
                        if spot.is_physical { ", physical" } else { "" }
                    ),
                ]
            });
            output::table(
                live_keys()
                    .map(|key| vec![key.name().into(), settings.value(key).to_string()])
                    .chain(spots),
            )
        }
        Format::Table => Ok(()),
    }
}
