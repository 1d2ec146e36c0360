// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's job files, simulated. No file that a job names is ever opened.

mod block_sizes;
mod layout;
mod offsets;
mod options;
mod random_map;
mod schedule;
mod syntax;
pub(crate) mod values;
pub(crate) mod vocabulary;
mod worker;

use crate::{
    files::all_bytes,
    report::JobReport,
    stopwatch::Stopwatch,
    target::{Data, Plan, Target},
    text::{bytes, decode},
    workload::{fill_by, Precondition, PREPARING_DEPTH},
    Drives, Report,
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::Command,
    ftls::Interface,
    settings::{Config, ExactSize, Key},
    types::Nanos,
};
use layout::Layout;
use options::{Direction, Options};
use schedule::Schedule;
use std::{fs::File, ops::Range, path::Path, sync::OnceLock};

const MAX_FILE_BYTES: usize = 256 << 10;

/// The jobs of a fio job file.
///
/// ```
/// use flashbed_harness::{Drives, JobFile, Preparation};
///
/// let file = JobFile::parse("read.fio", b"[reader]\ndirect=1\nrw=randread\nsize=1m\n")?;
/// let simulated = file.simulate(&Drives::default(), Preparation::default(), |_| {})?;
/// assert_eq!(simulated.jobs[0][0].reads.bytes, 1 << 20);
/// # anyhow::Ok(())
/// ```
#[derive(Debug)]
pub struct JobFile {
    name: String,
    sections: Vec<Options>,
}

/// What is written to a drive before the jobs start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preparation {
    /// On a new drive, what a job reads or trims before another has written it.
    #[default]
    AsNeeded,
    /// Nothing.
    None,
    /// All up to the end of the last job's range.
    Fill,
    /// The same, and then random overwrites until the write amplification is steady.
    Precondition,
}

/// The outcome of a job file.
#[non_exhaustive]
pub struct SimulatedJobs {
    /// For each drive: all that it did, from the start of the file to the end of its last job.
    pub reports: Vec<Report>,
    /// For each drive: the figures of each job, or of each group with `group_reporting`.
    pub jobs: Vec<Vec<JobReport>>,
}

/// The jobs on one drive, and what comes before them.
struct Setup<'a> {
    layout: Layout<'a>,
    filled: Vec<Range<u64>>,
    preconditions: bool,
    may_use_names: bool,
    figures: OnceLock<Vec<JobReport>>,
}

impl JobFile {
    /// Reads the file at `path`. An error names each option that is refused, with its line.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let what = format!("the job file {name}");
        let file = File::open(path).with_context(|| format!("cannot read {what}"))?;
        let most = ExactSize(MAX_FILE_BYTES as u64);
        let refusal = format!("{name}: a job file is at most {most}");
        Self::parse(&name, &all_bytes(file, MAX_FILE_BYTES, &what, refusal)?)
    }

    /// The same for the `bytes` of a file that messages call `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let text = decode(bytes);
        ensure!(!text.contains('\0'), "{name} is not text, as a job file is");
        Ok(Self {
            name: name.into(),
            sections: syntax::parse(name, &text)?,
        })
    }

    /// Runs it on each drive, side by side on all cores. `note` is told first what was decided for
    /// the user. If a drive wears out, the error is a [`WornOut`](crate::report::WornOut).
    pub fn simulate(
        &self,
        drives: &Drives,
        preparation: Preparation,
        mut note: impl FnMut(&str),
    ) -> Result<SimulatedJobs> {
        ensure!(
            drives.device.is_none(),
            "--job only simulates, and cannot be used with --device; to run {} on a device, give it to fio",
            self.name
        );
        let selection = drives.find()?;
        let configs = selection.configs()?;
        let preparation = match preparation {
            Preparation::AsNeeded if !selection.are_new() => Preparation::None,
            other => other,
        };
        let mut notes = self.notes();
        let setups = configs
            .iter()
            .map(|config| self.set_up(config, preparation, drives.logical, &mut notes));
        let setups = setups.collect::<Result<Vec<_>>>()?;
        for (index, text) in notes.iter().enumerate() {
            if !notes[..index].contains(text) {
                note(text);
            }
        }
        let reports = selection.for_each(&configs, |plan| {
            let index = configs
                .iter()
                .position(|config| std::ptr::eq(config, plan.config));
            self.run_on(
                plan,
                &setups[index.context("the drive is none of those given")?],
            )
        })?;
        let jobs = setups
            .into_iter()
            .filter_map(|setup| setup.figures.into_inner());
        Ok(SimulatedJobs {
            reports,
            jobs: jobs.collect(),
        })
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(job) = self.sections.iter().find(|job| job.depth() < job.iodepth) {
            notes.push(format!(
                "as in fio, ioengine={} keeps one request in flight, whatever iodepth says; libaio would keep {}",
                job.ioengine, job.iodepth
            ));
        }
        let has_varied_rate = |job: &Options| {
            let is_meant = |direction| {
                job.rate_iops[direction as usize] > 0 && !job.sizes(direction).is_fixed()
            };
            !job.is_poisson && job.directions().any(is_meant)
        };
        if self.sections.iter().any(has_varied_rate) {
            notes.push("as in fio 3.39, rate_iops counts requests of the least size, so larger ones go more slowly".into());
        }
        if self.sections.iter().any(|job| job.ramp_time.0 > 0) {
            notes.push(
                "the figures of the jobs leave out ramp_time, and those of the drive include it"
                    .into(),
            );
        }
        notes
    }

    fn set_up(
        &self,
        config: &Config,
        preparation: Preparation,
        is_virtual: bool,
        notes: &mut Vec<String>,
    ) -> Result<Setup<'_>> {
        ensure!(
            config.zones().is_none() && config.interface() != Interface::Raw,
            "--job needs a drive that takes writes anywhere, which ftl={} is not; `run` without --job has workloads for it",
            config.settings().value(Key::Ftl)
        );
        let layout = Layout::new(&self.name, &self.sections, config.capacity())?;
        if layout.files > 1 {
            notes.push(format!(
                "the jobs' {} files lie one after another on the drive, without a file system",
                layout.files
            ));
        }
        let unit = config.geometry().unit_bytes;
        let may_use_names = layout.is_in_units(unit);
        if config.interface().has_names() && !is_virtual && !may_use_names {
            notes.push(format!(
                "writing to LBAs, since nameless writes are multiples of {}",
                ExactSize(unit)
            ));
        }
        let mut filled = match preparation {
            Preparation::AsNeeded => layout.unwritten(),
            Preparation::None => Vec::new(),
            Preparation::Fill | Preparation::Precondition => Vec::from_iter(Some(0..layout.end())),
        };
        for range in &mut filled {
            *range =
                range.start / unit * unit..range.end.next_multiple_of(unit).min(config.capacity());
        }
        if preparation == Preparation::AsNeeded && !filled.is_empty() {
            notes.push(format!(
                "first filling the {} that the jobs read or trim, since the drive is new; --no-prefill leaves it empty",
                bytes(filled.iter().map(|range| range.end - range.start).sum())
            ));
        }
        Ok(Setup {
            layout,
            filled,
            preconditions: preparation == Preparation::Precondition,
            may_use_names,
            figures: OnceLock::new(),
        })
    }

    fn run_on(&self, plan: Plan<'_>, setup: &Setup<'_>) -> Result<Report> {
        let plan = Plan {
            uses_names: plan.uses_names && setup.may_use_names,
            ..plan
        };
        let trims = self.sections.iter().any(|job| job.does(Direction::Trim));
        plan.check_requests(|sector| setup.layout.is_in_units(sector), trims)?;
        if setup.preconditions {
            Precondition::check_memory(&plan, "")?;
        }
        plan.run(|target| {
            Stopwatch::time(target, &plan, |target, watch| {
                let unsteady = setup.prepare(target, &plan)?;
                target.set_depth(None)?;
                let start = watch.start(target, !setup.filled.is_empty())?;
                let jobs = Schedule::new(&setup.layout.jobs, Nanos(start.as_nanos() as u64))
                    .run(target)?;
                let mut report = watch.stop(target)?;
                report
                    .warnings
                    .extend(unsteady.into_iter().chain(self.warnings(&jobs)));
                setup.figures.get_or_init(|| jobs);
                Ok(report)
            })
        })
    }

    fn warnings(&self, jobs: &[JobReport]) -> impl Iterator<Item = String> {
        let buffered = self.sections.iter().find(|job| job.is_buffered()).map(|job| {
            format!(
                "job {:?} lacks direct=1, so fio would measure the page cache; these figures are with direct=1",
                job.name()
            )
        });
        let idle = jobs.iter().find(|job| job.requests() == 0).map(|job| {
            format!(
                "job {:?} has no figures, since it ended within its ramp_time, or by exitall before it began",
                job.name
            )
        });
        buffered.into_iter().chain(idle)
    }
}

impl Setup<'_> {
    /// Fills and preconditions. Returns any warning.
    fn prepare(&self, target: &mut dyn Target, plan: &Plan<'_>) -> Result<Option<String>> {
        target.set_depth(Some(PREPARING_DEPTH))?;
        let submit = |target: &mut dyn Target, write: Command| target.submit(write, Data::ANY);
        for range in &self.filled {
            fill_by(target, range.clone(), submit)?;
        }
        match self.filled.last().filter(|_| self.preconditions) {
            Some(&Range { end, .. }) => Precondition {
                range: end,
                filled: end,
                seed: 1,
            }
            .run(target, plan, submit),
            None => Ok(None),
        }
    }
}
