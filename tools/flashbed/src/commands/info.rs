// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed info`, `migrations` and `names`: what a client of sub-typed commands would see.

use crate::output::{self, Format};
use anyhow::{ensure, Context, Result};
use flashbed_client::{abi::FLASHBED_NAMELESS_WRITE, unit_to_json, Channel, Subscription, Upcall};
use flashbed_ftl::drive::commands::Spec;
use flashbed_harness::{report::Power, Device};
use serde_json::{json, Value};
use std::ops::RangeInclusive;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device
    name: String,
}

pub(crate) fn show(args: &Args, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let (channel, power) = (device.channel(false)?, Power::of(&device.stats()?));
    let (info, claims) = (channel.info(), device.claimed_subtypes()?);
    let has_free_units = info.supports(FLASHBED_NAMELESS_WRITE);
    let commands = Vec::from_iter(
        Spec::ALL
            .iter()
            .filter(|spec| info.supports(spec.number))
            .map(|spec| spec.name),
    );
    let report = json!({
        "abi_version": info.abi_version,
        "ftl": info.ftl,
        "unit_bytes": info.unit_bytes,
        "logical_units": info.logical_units,
        "physical_units": info.physical_units,
        "free_units": has_free_units.then(|| channel.free_units()).transpose()?,
        "channels": info.channels,
        "planes": info.planes,
        "pages_per_block": info.pages_per_block,
        "units_per_page": info.units_per_page,
        "takes_temperature": info.takes_temperature,
        "commands": commands,
        "claimed_subtypes": Value::from_iter(claims.iter().map(|claim| json!({"first": claim.start(), "last": claim.end()}))),
        "power": power.to_json(),
    });
    if format == Format::Json {
        return output::json(&report);
    }
    let claim = |claim: &RangeInclusive<u32>| match (claim.start(), claim.end()) {
        (first, last) if first == last => format!("{first:#x}"),
        (first, last) => format!("{first:#x}-{last:#x}"),
    };
    let row = |(key, value): (&String, &Value)| {
        let text = match (key.as_str(), value) {
            (_, Value::Null) => return None,
            ("commands", _) => commands.join(" "),
            ("claimed_subtypes", _) if claims.is_empty() => "none".into(),
            ("claimed_subtypes", _) => Vec::from_iter(claims.iter().map(claim)).join(" "),
            ("power", _) => power.to_string(),
            (_, Value::String(text)) => text.clone(),
            (_, other) => other.to_string(),
        };
        Some(vec![key.clone(), text])
    };
    output::table(report.as_object().into_iter().flatten().filter_map(row))
}

pub(crate) fn migrations(args: &Args, format: Format) -> Result<()> {
    let mut channel = Device::find(&args.name)?.channel(true)?;
    channel.subscribe(Subscription {
        migrations: true,
        ..Subscription::default()
    })?;
    let upcalls =
        std::iter::from_fn(|| channel.receive().transpose()).collect::<Result<Vec<_>, _>>()?;
    if format == Format::Json {
        return output::json(&upcalls.iter().map(Upcall::to_json).collect());
    }
    let rows = upcalls.iter().filter_map(|upcall| {
        let Upcall::Migration(migration) = upcall else {
            return None;
        };
        let (name, ticket) = (migration.unit.name, migration.unit.ticket);
        Some(vec![
            format!("{}:{}", migration.old_address, name.stamp),
            format!("{}:{}:{ticket}", name.address, name.stamp),
        ])
    });
    output::table_under(&["OLD NAME", "NEW NAME:TICKET"], rows)
}

pub(crate) fn names(args: &Args, format: Format) -> Result<()> {
    let (mut channel, mut units) = (Device::find(&args.name)?.channel(false)?, Vec::new());
    ensure!(
        channel.info().ftl == "nameless",
        "only ftl=nameless has names, and this is ftl={}",
        channel.info().ftl
    );
    channel
        .list(&mut |unit| units.push(unit_to_json(&unit)))
        .with_context(|| args.name.clone())?;
    if format == Format::Json {
        return output::json(&units.into());
    }
    let row = |unit: &Value| {
        vec![
            format!("{}:{}", unit["address"], unit["stamp"]),
            unit["metadata"].as_str().unwrap_or_default().into(),
        ]
    };
    output::table_under(&["NAME", "METADATA"], units.iter().map(row))
}
