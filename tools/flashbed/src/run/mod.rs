// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run`.

mod content;
mod direct;
mod nameless;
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
use flashbed_client::{Channel, Emulator, Split};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, ExactSize, Key},
};
use nameless::Nameless;
use runner::{Outcome, Runner};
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

    /// On a nameless device, use its logical blocks instead of nameless writes
    #[arg(long = "virtual")]
    logical: bool,

    #[command(flatten)]
    workload: workload::Args,

    #[command(flatten)]
    settings: settings::Args,
}

impl Args {
    fn runner(&self, workload: Workload, before: Expected) -> Runner {
        Runner::new(workload, self.verify.then_some(before))
    }

    /// For a target on which the run finds nothing but what it wrote itself.
    fn runner_from_empty(&self, mut workload: Workload) -> Runner {
        workload.fill_before_reading();
        self.runner(workload, Expected::Exactly(Content::Zeros))
    }

    fn uses_names(&self, config: &Config, workload: &Workload) -> Result<bool> {
        let unit = config.geometry().unit_bytes;
        let is_whole = workload.bs % unit == 0;
        match config.interface() {
            Interface::Raw => {
                ensure!(
                    !self.logical,
                    "--virtual needs logical blocks, which ftl=raw lacks"
                );
                ensure!(
                    is_whole,
                    "--bs must be a multiple of {} on ftl=raw",
                    ExactSize(unit)
                );
                Ok(true)
            }
            Interface::Nameless if !self.logical => {
                if !is_whole {
                    eprintln!(
                        "flashbed: using logical blocks, since nameless writes are multiples of {}",
                        ExactSize(unit)
                    );
                }
                Ok(is_whole)
            }
            _ => Ok(false),
        }
    }

    fn on_blocks(
        &self,
        device: Option<&Device>,
        config: &Config,
        workload: Workload,
    ) -> Result<Outcome> {
        let depth = self.workload.iodepth;
        let Some(device) = device else {
            return match (self.verify, self.runner_from_empty(workload)) {
                (true, runner) => runner.run(&mut Simulation::<Tags>::new(config, depth)?),
                (false, runner) => runner.run(&mut Simulation::<()>::new(config, depth)?),
            };
        };
        // A run that only reads is there to check an earlier one. Others may meet any old data.
        let before = if workload.only_reads() {
            Expected::Intact
        } else {
            Expected::Anything
        };
        let writes = workload.prefill > 0 || !workload.only_reads();
        self.runner(workload, before)
            .run(&mut Direct::open(device, depth, writes, self.verify)?)
    }

    fn on_split(&self, raw: impl Channel, config: &Config, runner: Runner) -> Result<Outcome> {
        let split = Split::new(raw, config.settings())?;
        runner.run(&mut Nameless::new(
            split,
            self.workload.iodepth,
            self.verify,
            |split| Ok(split.counters().into()),
        )?)
    }

    fn on_names(
        &self,
        device: Option<&Device>,
        config: &Config,
        workload: Workload,
    ) -> Result<Outcome> {
        let (runner, depth) = (self.runner_from_empty(workload), self.workload.iodepth);
        let is_raw = config.interface() == Interface::Raw;
        if let Some(device) = device.cloned() {
            if is_raw {
                return self.on_split(device.channel(true)?, config, runner);
            }
            let mut target = Nameless::new(device.channel(true)?, depth, self.verify, move |_| {
                device.snapshot()
            })?;
            let outcome = runner.stopping_at_signals()?.run(&mut target);
            let freed = target.free_all();
            return outcome.and_then(|outcome| freed.map(|()| outcome));
        }

        let mut settings = config.settings().clone();
        settings.set(Key::StoreData, if self.verify { "1" } else { "0" })?;
        let emulator = Emulator::new(&settings::resolve(&settings)?)?;
        if is_raw {
            return self.on_split(emulator.channel(), config, runner);
        }
        runner.run(&mut Nameless::new(
            emulator.channel(),
            depth,
            self.verify,
            move |_| Ok(emulator.counters().into()),
        )?)
    }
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
    let Outcome {
        counted,
        elapsed,
        verified,
    } = match args.uses_names(&config, &workload)? {
        true => args.on_names(device.as_ref(), &config, workload)?,
        false => args.on_blocks(device.as_ref(), &config, workload)?,
    };
    let device = device.map(|device| device.name);
    report::print(
        &[Report {
            device,
            settings,
            counted,
            elapsed,
            verified,
        }],
        format,
    )
}
