// SPDX-License-Identifier: GPL-2.0 OR MIT

//! All the options of `flashbed run`, checked against the drive.

use super::{
    generator::Generator,
    runner::{Layout, Runner},
    zones::Zones,
    Precondition, Rate, Run,
};
use crate::{
    progress::say,
    stopwatch::Stopwatch,
    target::{Content, Expected, Plan, POINTER_BYTES},
    Report,
};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    ftls::Interface,
    settings::{ExactSize, Key},
    types::SECTOR_BYTES,
};

/// A [`Run`], with the state that its drive starts in and its pace: the options of `flashbed run`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Parser))]
#[non_exhaustive]
pub struct Job {
    /// The workload and the drives.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub run: Run,

    /// First fill the range, and overwrite it at random until the write amplification is steady. Zones are only filled
    #[cfg_attr(
        feature = "clap",
        arg(long, conflicts_with = "no_prefill", help_heading = "Workload")
    )]
    pub precondition: bool,

    /// On a simulated zoned drive, write with zone appends, of which a zone takes several at a time
    #[cfg_attr(
        feature = "clap",
        arg(long, alias = "zone_append", help_heading = "Workload")
    )]
    pub zone_append: bool,

    /// How fast the requests are sent.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub rate: Rate,
}

impl From<Run> for Job {
    fn from(run: Run) -> Self {
        Self {
            run,
            ..Self::default()
        }
    }
}

fn uses_names(plan: &Plan<'_>, workload: &Generator) -> Result<bool> {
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

impl Job {
    /// The part of the capacity that the client of `--commit` keeps its pointers in.
    fn pointer_bytes(&self, plan: &Plan<'_>) -> Result<u64> {
        let (config, workload) = (plan.config, &self.run.workload);
        let has_client = plan.uses_names
            && config.interface() != Interface::Raw
            && workload.least_size() % config.geometry().unit_bytes == 0;
        if self.run.commit.is_none() || !has_client {
            return Ok(0);
        }
        let bytes = (config.units() * POINTER_BYTES).next_multiple_of(config.geometry().unit_bytes);
        let left = config.capacity() - bytes;
        for (option, size) in [
            ("--size", workload.size),
            ("--prefill-size", workload.prefill_size),
        ] {
            ensure!(
                size.is_none_or(|size| size <= left),
                "--commit keeps its pointers in {} of the capacity, which leaves at most {} for {option}",
                ExactSize(bytes),
                ExactSize(left)
            );
        }
        Ok(bytes)
    }

    fn check_appends(
        &self,
        plan: &Plan<'_>,
        zones: Option<&Zones>,
        workload: &Generator,
    ) -> Result<()> {
        let settings = plan.config.settings();
        let has_zones = zones.is_some_and(|zones| zones.is_sequential(workload.range() - 1));
        ensure!(
            zones.is_some(),
            "--zone-append needs zones, which ftl={} lacks",
            settings.value(Key::Ftl)
        );
        ensure!(
            has_zones,
            "--zone-append needs a sequential zone, and --size has only conventional ones"
        );
        ensure!(
            plan.device.is_none(),
            "--zone-append is for a simulated drive, since Linux takes no zone append from a program; leave out --device"
        );
        ensure!(workload.writes(), "--zone-append needs an --rw that writes");
        let (size, most) = (
            self.run.workload.largest_size(),
            settings.get(Key::ZoneAppendMaxSectors),
        );
        ensure!(
            size <= most * SECTOR_BYTES,
            "--zone-append cannot send {}, which is over zone_append_max_sectors={most}",
            ExactSize(size)
        );
        Ok(())
    }

    fn run_on(&self, plan: Plan<'_>) -> Result<Report> {
        let (run, config) = (&self.run, plan.config);
        ensure!(
            !run.verify || config.settings().get(Key::StoreData) != 0,
            "--verify needs the data, which store_data=0 drops"
        );
        let zones = config
            .zones()
            .map(|_| Zones::new(&plan, run.workload.least_size()))
            .transpose()?;
        let capacity = zones.as_ref().map_or(config.capacity(), Zones::capacity);
        let capacity = capacity - self.pointer_bytes(&plan)?;
        let mut workload = Generator::new(&run.workload, capacity)?;
        if let Some(zones) = zones.as_ref().filter(|_| workload.writes()) {
            workload.move_streams(|offset| zones.start_at(offset));
        }
        if self.zone_append {
            self.check_appends(&plan, zones.as_ref(), &workload)?;
        }
        let pacer = self.rate.pacer(run.workload.seed)?;
        ensure!(
            pacer.is_none() || plan.device.is_some() || config.interface() != Interface::Raw,
            "a simulated ftl=raw takes no fixed rate; ftl=nameless with cleaning=migrate is what a host runs on it"
        );
        let placement = run
            .placement
            .as_ref()
            .map(|parts| parts.borders(workload.range(), config))
            .transpose()?;
        let mut plan = Plan {
            uses_names: uses_names(&plan, &workload)?,
            verifies: run.verify,
            commit: run.commit,
            ..plan
        };
        plan.check_requests(|sector| workload.bs % sector == 0, workload.trims())?;

        let before = if plan.starts_empty() {
            workload.fill_before_reading();
            Expected::Exactly(Content::Zeros)
        } else if workload.only_reads() {
            // It is there to check an earlier run. Others may meet any old data.
            Expected::Intact
        } else {
            Expected::Anything
        };
        let mut precondition = None;
        if self.precondition {
            workload.fill_first();
            if zones.is_none() {
                Precondition::check_memory(&plan, "")?;
                precondition = Some(Precondition {
                    range: workload.range(),
                    filled: workload.prefill * workload.bs,
                    // The workload would otherwise write the same places in the same order.
                    seed: run.workload.seed.rotate_left(32) ^ 0x5eed,
                });
            }
        }
        plan.writes = workload.prefill > 0 || !workload.only_reads();
        let layout = Layout {
            zones,
            streams: placement.unwrap_or_default(),
            appends: self.zone_append,
        };
        let runner = Runner::new(workload, run.verify.then_some(before), layout, pacer);
        plan.run(|target| {
            Stopwatch::time(target, &plan, |target, watch| {
                runner.run(target, &plan, watch, precondition)
            })
        })
    }

    /// Runs it on each drive, side by side on all cores. If one wears out, the error is a
    /// [`WornOut`](crate::report::WornOut).
    pub fn reports(&self) -> Result<Vec<Report>> {
        let drives = self.run.drives.find()?;
        drives.for_each(&drives.configs()?, |plan| self.run_on(plan))
    }
}
