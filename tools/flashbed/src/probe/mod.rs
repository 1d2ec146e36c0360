// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed probe`: a drive's logical block, and what its writes cost.
//!
//! After *A Performance Model and Space Allocation Schemes for SSDs*, USENIX FAST 2009 submission.

mod block_device;
mod experiment;
mod fit;

use crate::{
    output::{self, Format},
    report::rounded,
    settings,
    target::{Data, Plan, Target},
};
use anyhow::{ensure, Context, Result};
use block_device::BlockDevice;
use experiment::{Drive, Experiment, Findings};
use fit::Model;
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::{parse_size, ExactSize},
};
use serde_json::json;
use std::{path::PathBuf, time::Duration};

#[derive(clap::Args)]
#[group(id = "probe")]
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
    settings: settings::Args,
}

struct Simulated<'a>(&'a mut dyn Target);

impl Drive for Simulated<'_> {
    const IS_NOISY: bool = false;

    fn write(&mut self, offset: u64, len: u64) -> Result<Duration> {
        let start = self.0.drain()?;
        self.0
            .submit(Command::WriteThrough(Extent { offset, len }), Data::ANY)?;
        Ok(self.0.drain()? - start)
    }
}

impl Args {
    fn measure(&self) -> Result<Findings> {
        if let Some(device) = &self.device {
            let path = nwfs::Claim::locate(device);
            let measure = || {
                let mut drive = BlockDevice::open(&path)?;
                let experiment = Experiment::new(drive.capacity(), self.size, self.seed)?;
                ensure!(
                    self.destroy_data,
                    "the probe writes over its data; --destroy-data allows that"
                );
                experiment.run(&mut drive)
            };
            return measure().with_context(|| path.display().to_string());
        }
        let config = &settings::resolve(&self.settings.given()?)?;
        ensure!(
            config.interface().has_blocks() && config.zones().is_none(),
            "the probe needs logical blocks that take any write, which ftl={} lacks",
            config.settings().value(flashbed_ftl::settings::Key::Ftl)
        );
        let experiment = Experiment::new(config.capacity(), self.size, self.seed)?;
        let plan = Plan {
            device: None,
            config,
            uses_names: false,
            writes: true,
            verifies: false,
            samples: false,
            commit: None,
            image: None,
            save: None,
        };
        plan.carry_out(|target| experiment.run(&mut Simulated(target)))
    }
}

pub(crate) fn probe(args: &Args, format: Format) -> Result<()> {
    let findings = args.measure()?;
    let model = Model::fit(&findings);
    let mb_per_s = |bytes: u64, seconds: f64| bytes as f64 / seconds / 1e6;
    let rows = findings.points.iter().map(|point| {
        let speeds = [point.sequential, point.random, model.predict(point.bytes)]
            .map(|seconds| mb_per_s(point.bytes, seconds));
        (point.bytes, speeds, model.focal_factor(point.bytes))
    });
    if format == Format::Json {
        let to_json = |(bytes, [sequential, random, predicted], focal_factor): (
            u64,
            [f64; 3],
            Option<f64>,
        )| {
            json!({"bytes": bytes, "sequential_mb_s": sequential, "random_mb_s": random, "predicted_mb_s": predicted, "focal_factor": focal_factor})
        };
        return output::json(&json!({
            "logical_block_bytes": findings.logical_block, "merge_us": model.merge * 1e6, "bandwidth_mb_s": model.bandwidth / 1e6,
            "pass_bytes": findings.span, "writes": Vec::from_iter(rows.map(to_json)),
        }));
    }
    let header = [
        "WRITE",
        "SEQUENTIAL MB/s",
        "RANDOM MB/s",
        "PREDICTED MB/s",
        "FOCAL FACTOR",
    ]
    .map(String::from)
    .into();
    let to_text = |(bytes, speeds, focal_factor): (u64, [f64; 3], Option<f64>)| {
        let last = focal_factor.map_or("-".into(), |factor| format!("{factor:.4}"));
        [
            vec![ExactSize(bytes).to_string()],
            speeds.map(rounded).into(),
            vec![last],
        ]
        .concat()
    };
    output::table([header].into_iter().chain(rows.map(to_text)))?;
    let bandwidth = rounded(model.bandwidth / 1e6);
    output::line(match findings.logical_block {
        Some(bytes) => format!("\nThe logical block is {}, a merge takes {} µs, and the bandwidth is {bandwidth} MB/s.", ExactSize(bytes), rounded(model.merge * 1e6)),
        None => format!("\nRandom writes cost no more than sequential ones, so there is no logical block. The bandwidth is {bandwidth} MB/s."),
    })
}
