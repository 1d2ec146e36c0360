// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run`.

mod distribution;
mod placement;
mod runner;
mod sizes;
mod workload;
mod zones;

pub(crate) use distribution::Distribution;
pub(crate) use runner::{fill, phase};

use crate::{
    output::{self, Format},
    progress::say,
    report::Report,
    subject,
    target::{
        content::{Content, Expected},
        Plan,
    },
};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, ExactSize, Key},
};
use placement::Placement;
use runner::{Layout, Outcome, Runner};
use std::time::Duration;
use workload::Workload;

#[derive(clap::Parser)]
#[group(id = "run")]
pub(crate) struct Args {
    /// Check each read, and at the end read back all that was written
    #[arg(long)]
    verify: bool,

    /// On a simulated nameless drive, answer migrations as a journalling file system does: so
    /// often, and with a write of each block of pointers that they change
    #[arg(long, value_name = "SECONDS", value_parser = output::seconds, conflicts_with = "device")]
    commit: Option<Duration>,

    /// Cut the range into parts of these percentages, as in 20:80, and write them in placement streams 1, 2 and so on
    #[arg(long, value_name = "PARTS")]
    placement: Option<Placement>,

    #[command(flatten)]
    subject: subject::Args,

    #[command(flatten)]
    workload: workload::Args,
}

impl Args {
    fn uses_names(&self, plan: &Plan<'_>, workload: &Workload) -> Result<bool> {
        let unit = ExactSize(plan.config.geometry().unit_bytes);
        let is_whole = workload.bs % unit.0 == 0;
        ensure!(
            is_whole || plan.config.interface() != Interface::Raw,
            "--bs must be a multiple of {unit} on ftl=raw"
        );
        if plan.uses_names && !is_whole {
            say(format_args!(
                "using logical blocks, since nameless writes are multiples of {unit}"
            ));
        }
        Ok(plan.uses_names && is_whole)
    }

    fn run_on(&self, plan: Plan<'_>) -> Result<Report> {
        let config: &Config = plan.config;
        ensure!(
            !self.verify || config.settings().get(Key::StoreData) != 0,
            "--verify needs the data, which store_data=0 drops"
        );
        let zones = config
            .zones()
            .map(|_| zones::Zones::new(config, self.workload.least_size()))
            .transpose()?;
        let capacity = zones
            .as_ref()
            .map_or(config.capacity(), zones::Zones::capacity);
        let mut workload = Workload::new(&self.workload, capacity)?;
        let placement = self
            .placement
            .as_ref()
            .map(|parts| parts.borders(workload.blocks * workload.bs, config))
            .transpose()?;
        let mut plan = Plan {
            uses_names: self.uses_names(&plan, &workload)?,
            verifies: self.verify,
            commit: self.commit,
            ..plan
        };

        let before = if plan.starts_empty() {
            workload.fill_before_reading();
            Expected::Exactly(Content::Zeros)
        } else if workload.only_reads() {
            // It is there to check an earlier run. Others may meet any old data.
            Expected::Intact
        } else {
            Expected::Anything
        };
        plan.writes = workload.prefill > 0 || !workload.only_reads();
        let runner = Runner::new(
            workload,
            self.verify.then_some(before),
            Layout {
                zones,
                streams: placement.unwrap_or_default(),
            },
        );
        let Outcome {
            counted,
            elapsed,
            verified,
        } = plan.carry_out(|target| runner.run(target))?;
        Ok(Report {
            verified,
            ..Report::new(plan.device, config.settings(), counted, elapsed)
        })
    }

    pub(crate) fn reports(&self) -> Result<Vec<Report>> {
        let subjects = self.subject.find()?;
        subjects.for_each(&subjects.configs()?, |plan| self.run_on(plan))
    }
}

pub(crate) fn run(args: &Args, format: Format) -> Result<()> {
    args.subject.page.check()?;
    args.subject
        .page
        .show("flashbed run", &[], &args.reports()?, format)
}
