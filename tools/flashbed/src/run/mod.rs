// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run`.

mod content;
mod direct;
mod runner;
mod simulated;
mod target;
mod workload;

use crate::{
    kernel::Device,
    output::Format,
    report::{self, Report},
    settings,
};
use anyhow::{ensure, Result};
use content::{Content, Expected};
use direct::Direct;
use flashbed_ftl::settings::Key;
use runner::Runner;
use simulated::{Simulation, Tags};
use workload::Workload;

#[derive(clap::Args)]
#[group(id = "run")]
pub(crate) struct Args {
    /// Run on this device, over its data, instead of simulating one
    #[arg(long, value_name = "NAME", conflicts_with = "settings")]
    device: Option<String>,

    /// Check each read, and at the end read back all that was written
    #[arg(long)]
    verify: bool,

    /// Write the range once before all else [default: if a simulation reads or trims]
    #[arg(long, overrides_with = "no_prefill")]
    prefill: bool,

    /// Start a simulation empty, even if it reads or trims
    #[arg(long)]
    no_prefill: bool,

    #[command(flatten)]
    workload: workload::Args,

    #[command(flatten)]
    settings: settings::Args,
}

pub(crate) fn run(args: &Args, format: Format) -> Result<()> {
    let device = args.device.as_deref().map(Device::find).transpose()?;
    let config = settings::resolve(&match &device {
        Some(device) => device.settings()?,
        None => args.settings.given()?,
    })?;
    let settings = config.settings().clone();
    ensure!(
        !args.verify || settings.get(Key::StoreData) != 0,
        "--verify needs the data, which store_data=0 drops"
    );
    let workload = Workload::new(&args.workload, config.capacity())?;
    let depth = args.workload.iodepth;

    let outcome = if let Some(device) = &device {
        // A run that only reads is there to check an earlier one. Others may meet any old data.
        let only_reads = workload.only_reads();
        let before = if only_reads {
            Expected::Intact
        } else {
            Expected::Anything
        };
        let mut target = Direct::open(device, depth, args.prefill || !only_reads, args.verify)?;
        Runner::new(workload, args.verify.then_some(before)).run(&mut target, args.prefill)?
    } else {
        // Reads of an empty drive would never touch its flash.
        let prefill = args.prefill || !args.no_prefill && !workload.only_writes();
        let runner = Runner::new(
            workload,
            args.verify.then_some(Expected::Exactly(Content::Zeros)),
        );
        match args.verify {
            true => runner.run(&mut Simulation::<Tags>::new(&config, depth)?, prefill)?,
            false => runner.run(&mut Simulation::<()>::new(&config, depth)?, prefill)?,
        }
    };

    let report = Report {
        device: device.map(|device| device.name),
        settings,
        counted: outcome.counted,
        elapsed: outcome.elapsed,
        verified: outcome.verified,
    };
    report::print(&[report], format)
}
