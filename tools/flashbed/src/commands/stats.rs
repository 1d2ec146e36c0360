// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed stats`.

use crate::output::{self, Format, Page};
use anyhow::{ensure, Result};
use flashbed_ftl::stats::Stat;
use flashbed_harness::{
    files::Uses,
    image,
    progress::say,
    report::Power,
    settings,
    text::{bytes, seconds},
    Device, Report,
};
use std::{
    path::Path,
    thread::sleep,
    time::{Duration, Instant},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The devices, or images by paths with a slash
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,

    /// Print a line for each interval, until interrupted; with --json, a line of the totals
    #[arg(long, conflicts_with = "html")]
    watch: bool,

    /// Seconds between the lines of --watch
    #[arg(long, default_value = "1", value_name = "SECONDS", value_parser = seconds, requires = "watch")]
    interval: Duration,

    /// End --watch after so many intervals
    #[arg(long, value_name = "N", requires = "watch")]
    count: Option<u64>,

    /// Clear the counters after showing them; data and wear stay
    #[arg(long, conflicts_with = "watch")]
    reset: bool,

    /// Show each counter that matters to these drives, by topic, instead of the summary
    #[arg(long, conflicts_with_all = ["watch", "html", "json"])]
    counters: bool,

    #[command(flatten)]
    page: Page,
}

fn totals(device: &Device) -> Result<Report> {
    let counted = device.snapshot()?;
    let elapsed = Duration::from_nanos(counted.stats.get(Stat::ElapsedNs));
    let modelled = counted
        .stats
        .get(Stat::HostReadNs)
        .saturating_add(counted.stats.get(Stat::HostWriteNs));
    let warnings = Vec::from_iter(
        counted
            .lateness
            .and_then(|lateness| lateness.warning(modelled)),
    );
    Ok(Report {
        warnings,
        ..Report::new(Some(device), &device.settings()?, counted, elapsed)
    })
}

/// Its counters are clear, but it has its levels and its wear.
fn of_image(path: &Path) -> Result<Report> {
    let drive = image::emulate(path)?;
    Ok(Report {
        device: Some(path.display().to_string()),
        ..Report::new(
            None,
            &drive.settings(),
            drive.counters().into(),
            Duration::ZERO,
        )
    })
}

fn counters(reports: &[Report]) -> Result<()> {
    let configs = reports
        .iter()
        .map(|report| settings::resolve(&report.settings));
    let configs = configs.collect::<Result<Vec<_>>>()?;
    let row = |&stat: &Stat| {
        let values = reports.iter().map(|report| report.get(stat).to_string());
        let cells = [stat.name().into()]
            .into_iter()
            .chain(values)
            .chain([stat.meaning().into()]);
        let matters = configs.iter().any(|config| config.takes(stat.topic()));
        matters.then(|| (stat.topic(), cells.collect()))
    };
    output::by_topic(&Vec::from_iter(Stat::ALL.iter().filter_map(row)))
}

pub(crate) fn show(args: &Args, format: Format) -> Result<()> {
    let (images, names): (Vec<_>, Vec<_>) = args
        .names
        .iter()
        .partition(|name| image::path_in(name).is_some());
    ensure!(
        images.is_empty() || !(args.watch || args.reset),
        "an image counts nothing, so --watch and --reset take devices"
    );
    let devices = names
        .iter()
        .map(|name| Device::find(name))
        .collect::<Result<Vec<_>>>()?;
    let nodes = devices.iter().flat_map(Device::nodes).flatten();
    Uses::default()
        .reads("the image", images)
        .reads("the device", nodes)
        .writes("--html", &args.page.html)
        .check()?;
    if args.watch {
        return watch(args, &devices, format);
    }
    let report = |name: &String| match image::path_in(name) {
        Some(path) => of_image(path),
        None => totals(&Device::known_as(name)?),
    };
    let reports = args.names.iter().map(report).collect::<Result<Vec<_>>>()?;
    let warnings = Vec::from_iter(reports.iter().flat_map(Report::labelled_warnings));
    match args.counters {
        true => counters(&reports)?,
        false => args
            .page
            .show("flashbed stats", &warnings, &reports, format)?,
    }
    if format == Format::Table {
        warnings.iter().for_each(say);
    }
    if args.reset {
        devices.iter().try_for_each(Device::reset)?;
    }
    Ok(())
}

fn watch(args: &Args, devices: &[Device], format: Format) -> Result<()> {
    let width = devices
        .iter()
        .map(|device| device.name.len())
        .fold("device".len(), usize::max);
    let row = |name: &str, cells: [String; 7], power: Option<String>| {
        let line = cells.iter().fold(format!("{name:width$}"), |line, cell| {
            format!("{line} {cell:>11}")
        });
        match power {
            Some(power) => output::line(format_args!("{line}   power {power}")),
            None => output::line(line),
        }
    };
    if format == Format::Table {
        row(
            "device",
            [
                "IOPS",
                "MB/s",
                "read µs",
                "write µs",
                "write amp",
                "erases",
                "map",
            ]
            .map(String::from),
            None,
        )?;
    }

    let mut earlier = devices
        .iter()
        .map(Device::snapshot)
        .collect::<Result<Vec<_>>>()?;
    let mut since = Instant::now();
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        sleep(args.interval);
        let elapsed = since.elapsed();
        since += elapsed;
        for (device, earlier) in devices.iter().zip(&mut earlier) {
            let mut report = totals(device)?;
            if format == Format::Json {
                output::line(report.to_json())?;
                continue;
            }
            let change = report.counted.since(earlier);
            *earlier = std::mem::replace(&mut report.counted, change);
            report.elapsed = elapsed;
            row(
                &device.name,
                [
                    format!("{:.0}", report.iops()),
                    format!("{:.1}", report.mb_per_s()),
                    format!("{:.0}", report.counted.reads.mean()),
                    format!("{:.0}", report.counted.writes.mean()),
                    format!("{:.2}", report.write_amplification()),
                    report.get(Stat::FlashErases).to_string(),
                    bytes(report.get(Stat::MapBytes)),
                ],
                Power::of(&report.counted.stats).remark(),
            )?;
        }
    }
    Ok(())
}
