// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed probe`.

use crate::output::{self, Format};
use anyhow::{Context, Result};
use flashbed_ftl::settings::{parse_size, ExactSize};
use flashbed_harness::{
    probe::{self, Model, Point},
    settings::{self, Life},
    text::rounded,
    DriveSettings,
};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Any block device, by its name in /dev or its path [default: a simulated drive]
    #[arg(conflicts_with = "settings")]
    device: Option<PathBuf>,

    /// Agree that the data on the device is lost
    #[arg(long)]
    destroy_data: bool,

    /// What each pass writes; it must exceed the drive's log [default: 1GiB, but from an 8th to half of the drive]
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| parse_size(text).ok_or("it takes a size such as 256m or 1GiB"))]
    size: Option<u64>,

    /// The seed of the random order
    #[arg(long, default_value = "1", value_name = "N")]
    seed: u64,

    #[command(flatten)]
    settings: DriveSettings,
}

pub(crate) fn probe(args: &Args, format: Format) -> Result<()> {
    let mut warnings = Vec::new();
    let findings = if let Some(device) = &args.device {
        let path = nwfs::Claim::locate(device);
        probe::device(&path, args.size, args.seed, args.destroy_data)
            .with_context(|| path.display().to_string())?
    } else {
        let given = args.settings.given()?;
        let config = settings::resolve_new(&given)?;
        warnings = settings::warn_of_ineffective(&given, &config, Life::Brief);
        probe::simulated(&config, args.size, args.seed)?
    };
    let model = Model::fit(&findings);
    let speeds = |point: &Point| {
        [point.sequential, point.random, model.predict(point.bytes)]
            .map(|seconds| point.bytes as f64 / seconds / 1e6)
    };
    if format == Format::Json {
        let to_json = |point: &Point| {
            let [sequential, random, predicted] = speeds(point);
            json!({"bytes": point.bytes, "sequential_mb_s": sequential, "random_mb_s": random, "predicted_mb_s": predicted, "focal_factor": model.focal_factor(point.bytes)})
        };
        return output::json(&json!({
            "logical_block_bytes": findings.logical_block, "merge_us": model.merge * 1e6, "bandwidth_mb_s": model.bandwidth / 1e6,
            "pass_bytes": findings.span, "writes": Vec::from_iter(findings.points.iter().map(to_json)), "warnings": warnings,
        }));
    }
    let header = [
        "WRITE",
        "SEQUENTIAL MB/s",
        "RANDOM MB/s",
        "PREDICTED MB/s",
        "FOCAL FACTOR",
    ];
    let to_text = |point: &Point| {
        let [sequential, random, predicted] = speeds(point).map(rounded);
        let focal_factor = model.focal_factor(point.bytes);
        let last = focal_factor.map_or("-".into(), |factor| format!("{factor:.4}"));
        let size = ExactSize(point.bytes).to_string();
        vec![size, sequential, random, predicted, last]
    };
    output::table_under(&header, findings.points.iter().map(to_text))?;
    let bandwidth = rounded(model.bandwidth / 1e6);
    output::line(match findings.logical_block {
        Some(bytes) => format!("\nThe logical block is {}, a merge takes {} µs, and the bandwidth is {bandwidth} MB/s.", ExactSize(bytes), rounded(model.merge * 1e6)),
        None => format!("\nRandom writes cost no more than sequential ones, so there is no logical block. The bandwidth is {bandwidth} MB/s."),
    })
}
