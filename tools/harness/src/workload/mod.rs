// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Generated workloads, in fio's words.

mod distribution;
mod generator;
mod placement;
mod runner;
mod sizes;
mod zones;

pub use distribution::Distribution;
pub use generator::{Pattern, Workload};
pub use placement::Placement;
pub(crate) use runner::{fill, phase};
pub use sizes::Sizes;

use crate::{
    progress::say,
    target::{Content, Expected, Plan},
    Drives, Report,
};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{Config, ExactSize, Key},
};
use generator::Generator;
use runner::{Layout, Runner};
use std::time::Duration;

/// A workload, and the drives that it runs on: the options of `flashbed run`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Parser))]
pub struct Run {
    /// Check each read, and at the end read back all that was written
    #[cfg_attr(feature = "clap", arg(long))]
    pub verify: bool,

    /// On a simulated nameless drive, answer migrations as a journalling file system does: so
    /// often, and with a write of each block of pointers that they change
    #[cfg_attr(feature = "clap", arg(long, value_name = "SECONDS", value_parser = crate::text::seconds, conflicts_with = "device"))]
    pub commit: Option<Duration>,

    /// Cut the range into parts of these percentages, as in 20:80, and write them in placement streams 1, 2 and so on
    #[cfg_attr(feature = "clap", arg(long, value_name = "PARTS"))]
    pub placement: Option<Placement>,

    /// Where it runs.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub drives: Drives,

    /// What it sends.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub workload: Workload,
}

impl Run {
    fn uses_names(&self, plan: &Plan<'_>, workload: &Generator) -> Result<bool> {
        let unit = ExactSize(plan.config.geometry().unit_bytes);
        let is_whole = workload.bs % unit.0 == 0;
        ensure!(
            is_whole || plan.config.interface() != Interface::Raw,
            "--bs must be a multiple of {unit} on ftl=raw"
        );
        if plan.uses_names && !is_whole {
            say(format_args!(
                "writing to LBAs, since nameless writes are multiples of {unit}"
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
        let mut workload = Generator::new(&self.workload, capacity)?;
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
        let streams = placement.unwrap_or_default();
        let verify = self.verify.then_some(before);
        let runner = Runner::new(workload, verify, Layout { zones, streams });
        plan.run(|target| runner.run(target, &plan))
    }

    /// Runs it on each drive, side by side on all cores.
    pub fn reports(&self) -> Result<Vec<Report>> {
        let drives = self.drives.find()?;
        drives.for_each(&drives.configs()?, |plan| self.run_on(plan))
    }
}
