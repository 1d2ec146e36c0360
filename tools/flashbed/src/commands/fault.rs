// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed fault`.

use super::set::{self, Changes};
use crate::output::{self, Format};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::{BadRange, Control, Spot},
    settings::{parse_size, Config, ExactSize, Key},
    stats::Stat,
};
use flashbed_harness::{report::Power, settings, Device};
use serde_json::json;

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
    #[arg(long, conflicts_with_all = ["unwritable", "badblocks", "heal"])]
    physical: bool,

    /// Fail the writes and discards that touch these bytes, until they are healed; may be repeated
    #[arg(long, value_name = "OFFSET[+LENGTH]", value_parser = range)]
    unwritable: Vec<(u64, u64)>,

    /// Likewise, and fail reads too, as null_blk does
    #[arg(long, value_name = "OFFSET[+LENGTH]", value_parser = range)]
    badblocks: Vec<(u64, u64)>,

    /// First take these bytes out of the unwritable and bad ranges
    #[arg(long, value_name = "OFFSET[+LENGTH]", value_parser = range)]
    heal: Vec<(u64, u64)>,

    /// Make the zone that has this byte read-only; may be repeated
    #[arg(long, value_name = "OFFSET", value_parser = offset)]
    zone_readonly: Vec<u64>,

    /// Likewise take it offline
    #[arg(long, value_name = "OFFSET", value_parser = offset)]
    zone_offline: Vec<u64>,

    /// First bring such a zone back, empty
    #[arg(long, value_name = "OFFSET", value_parser = offset)]
    zone_restore: Vec<u64>,

    /// First remove all faults by address, and set all rates to 0. Zones stay as they are
    #[arg(long)]
    clear: bool,
}

fn offset(text: &str) -> Result<u64, &'static str> {
    parse_size(text).ok_or("it takes an offset in bytes, such as 64MiB")
}

fn range(text: &str) -> Result<(u64, u64), &'static str> {
    let (start, len) = text.split_once('+').unwrap_or((text, "1"));
    parse_size(start)
        .zip(parse_size(len).filter(|&len| len > 0))
        .ok_or("it takes an offset such as 4096, or a range such as 1MiB+8k")
}

fn fault_keys() -> impl Iterator<Item = Key> {
    Key::ALL.iter().copied().filter(|key| key.is_fault())
}

fn check_units(config: &Config, (start, len): (u64, u64)) -> Result<()> {
    ensure!(
        config.interface().has_names() || config.settings().value(Key::Ftl).to_string() == "object",
        "--physical needs ftl=nameless, ftl=raw or ftl=object"
    );
    let units = config.geometry().units();
    ensure!(
        start.saturating_add(len) <= units,
        "{start}+{len} is past the flash's {units} units"
    );
    Ok(())
}

fn check_bytes(config: &Config, (start, len): (u64, u64)) -> Result<()> {
    ensure!(
        config.interface().has_blocks(),
        "ftl={} has no LBAs; give --physical, with --unreadable or --flip",
        config.settings().value(Key::Ftl)
    );
    ensure!(
        start.saturating_add(len) <= config.capacity(),
        "{start}+{len} is past the capacity, {}",
        ExactSize(config.capacity())
    );
    Ok(())
}

fn check_zone(config: &Config, offset: u64) -> Result<()> {
    let zones = config.zones().context("only ftl=zoned has zones")?;
    let first = zones.conventional * zones.size;
    ensure!(
        (first..config.capacity()).contains(&offset),
        "byte {offset} is in no sequential zone; those reach from {} to {}",
        ExactSize(first),
        ExactSize(config.capacity())
    );
    Ok(())
}

impl Args {
    /// All are checked before any is carried out.
    fn controls(&self, config: &Config, changes: &Changes) -> Result<Vec<Control>> {
        let mut controls = Vec::new();
        if self.clear {
            controls.push(Control::Heal);
            let rates = fault_keys().filter(|key| key.name().ends_with("_ppm"));
            controls.extend(rates.map(|key| Control::Set(key, 0)));
        }
        controls.extend(changes.controls());
        for &(start, len) in &self.heal {
            check_bytes(config, (start, len))?;
            controls.push(Control::HealRange { start, len });
        }
        for (flips, ranges) in [(false, &self.unreadable), (true, &self.flip)] {
            for &(start, len) in ranges {
                match self.physical {
                    true => check_units(config, (start, len))?,
                    false => check_bytes(config, (start, len))?,
                }
                controls.push(Control::Spoil(Spot {
                    flips,
                    is_physical: self.physical,
                    start,
                    len,
                }));
            }
        }
        for (fails_reads, ranges) in [(false, &self.unwritable), (true, &self.badblocks)] {
            for &(start, len) in ranges {
                check_bytes(config, (start, len))?;
                controls.push(Control::AddBadRange(BadRange {
                    start,
                    len,
                    fails_reads,
                }));
            }
        }
        for (offsets, control) in [
            (&self.zone_restore, Control::ZoneRestore as fn(_) -> _),
            (&self.zone_readonly, Control::ZoneReadOnly),
            (&self.zone_offline, Control::ZoneOffline),
        ] {
            for &offset in offsets {
                check_zone(config, offset)?;
                controls.push(control(offset));
            }
        }
        Ok(controls)
    }
}

/// The kind of each spot and bad range, whether it is physical, its start and its length.
fn by_address(device: &Device) -> Result<Vec<(&'static str, bool, u64, u64)>> {
    let spots = device.spots()?.into_iter().map(|spot| {
        let kind = if spot.flips { "flip" } else { "unreadable" };
        (kind, spot.is_physical, spot.start, spot.len)
    });
    let ranges = device.bad_ranges()?.into_iter();
    let ranges = ranges.map(|range| (range.kind(), false, range.start, range.len));
    Ok(spots.chain(ranges).collect())
}

pub(crate) fn fault(args: &Args, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let before = device.settings()?;
    let (config, changes) = (
        settings::resolve(&before)?,
        Changes::parse(&args.set, &before)?,
    );
    let controls = args.controls(&config, &changes)?;
    ensure!(
        args.zone_restore.is_empty() || Power::of(&device.stats()?).is_on,
        "--zone-restore erases the zone, and needs the power on"
    );
    for &control in &controls {
        device.control(control)?;
    }

    let (settings, stats, spots) = (device.settings()?, device.stats()?, by_address(&device)?);
    let warnings = changes.warn(&settings)?;
    let [read_only, offline] = [Stat::ZonesReadOnly, Stat::ZonesOffline];
    match format {
        Format::Json => {
            let spots = spots.iter().map(|(kind, is_physical, start, len)| {
                json!({"kind": kind, "physical": is_physical, "start": start, "length": len})
            });
            output::json(&json!({
                "settings": set::to_json(&settings, Key::is_fault),
                "spots": Vec::from_iter(spots),
                "zones": {"read_only": stats.get(read_only), "offline": stats.get(offline)},
                "warnings": warnings,
            }))
        }
        Format::Table if controls.is_empty() => {
            let rates = fault_keys().map(|key| (key.name(), settings.value(key).to_string()));
            let zones = config
                .zones()
                .into_iter()
                .flat_map(|_| [read_only, offline]);
            let zones = zones.map(|stat| (stat.name(), stats.get(stat).to_string()));
            let spots = spots.iter().map(|&(kind, is_physical, start, len)| {
                let remark = if is_physical { ", physical" } else { "" };
                (kind, format!("{start}+{len}{remark}"))
            });
            let rows = rates.chain(zones).chain(spots);
            output::table(rows.map(|(name, value)| vec![name.into(), value]))
        }
        Format::Table => Ok(()),
    }
}
