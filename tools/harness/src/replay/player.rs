// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The second pass through a trace, which sends its requests to one drive.

use super::survey::Survey;
use crate::{
    progress::Progress,
    stopwatch::Stopwatch,
    target::{Data, Plan, Target},
    text::bytes,
    workload::{fill, phase, Precondition, PREPARING_DEPTH},
    Report,
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::Key,
    stats::Stat,
    types::Nanos,
};
use flashbed_trace::Trace;
use std::time::Duration;

/// How a trace's requests are sent, and what is written before them.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Replaying"))]
pub struct Playback {
    /// Multiply the trace's times by this; 0.5 is twice as fast
    #[cfg_attr(feature = "clap", arg(long, value_name = "FACTOR", value_parser = factor, conflicts_with = "iodepth"))]
    pub time_scale: Option<f64>,

    /// Ignore its times, and keep so many requests in flight [default: 1 if it has no times]
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096)))]
    pub iodepth: Option<u32>,

    /// How often to play it
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u32).range(1..)))]
    pub repeat: u32,

    /// Fold addresses into the capacity
    #[cfg_attr(feature = "clap", arg(long))]
    pub wrap: bool,

    /// First fill the drive, and overwrite it at random until its write amplification is steady
    #[cfg_attr(feature = "clap", arg(long))]
    pub precondition: bool,

    /// The seed of those writes
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "N"))]
    pub seed: u64,

    /// First write what the trace reads without having written it [default: on a new drive]
    #[cfg_attr(feature = "clap", arg(long, overrides_with = "no_prefill"))]
    pub prefill: bool,

    /// Do not, so that those reads never reach the flash
    #[cfg_attr(feature = "clap", arg(long))]
    pub no_prefill: bool,
}

impl Default for Playback {
    fn default() -> Self {
        Self {
            time_scale: None,
            iodepth: None,
            repeat: 1,
            wrap: false,
            precondition: false,
            seed: 1,
            prefill: false,
            no_prefill: false,
        }
    }
}

#[cfg(feature = "clap")]
fn factor(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|factor| (1e-9..=1e9).contains(factor))
        .ok_or("it takes a number from 1e-9 to 1e9")
}

/// Not inlined, or it is worked out on every request, slowly, from the bits of an absent factor.
#[inline(never)]
fn scaled(time: u64, factor: f64) -> u64 {
    (time as f64 * factor) as u64
}

impl Playback {
    /// Whether the trace is to be played just as it is.
    pub(super) fn is_plain(&self) -> bool {
        self.time_scale.is_none()
            && self.iodepth.is_none()
            && self.repeat == 1
            && !self.precondition
            && !self.prefill
    }

    pub(super) fn may_prefill(&self) -> bool {
        !self.no_prefill && !self.precondition
    }

    pub(super) fn prefills(&self, starts_empty: bool) -> bool {
        self.may_prefill() && (self.prefill || starts_empty)
    }
}

/// Refuses at once a simulation that is sure to run out of memory before the trace begins.
fn check_room_to_prefill(plan: &Plan<'_>, expected: u64) -> Result<()> {
    /// No FTL takes less for a unit.
    const LEAST_BYTES: u64 = 16;
    let units = expected.min(plan.config.capacity()) / plan.config.geometry().unit_bytes;
    let limit = plan.config.settings().get(Key::RamLimit);
    ensure!(
        plan.device.is_some() || units * LEAST_BYTES <= limit,
        "the trace reads {} without having written it, and writing that first takes more RAM than the ram_limit of {}; give --no-prefill, or --capacity and --wrap",
        bytes(expected),
        bytes(limit)
    );
    Ok(())
}

pub(super) struct Player<'a> {
    pub(super) trace: &'a Trace,
    pub(super) survey: &'a Survey<'a>,
    pub(super) args: &'a Playback,
}

impl Player<'_> {
    /// `None` in an open loop.
    pub(super) fn depth(&self) -> Option<u32> {
        self.args.iodepth.or((!self.trace.has_times()).then_some(1))
    }

    /// Where `extent` of `disk` lies on a drive of `capacity`.
    #[inline(always)]
    fn place(&self, disk: usize, extent: Extent, capacity: u64) -> Result<Extent> {
        let start = self
            .survey
            .starts
            .get(disk)
            .context("the trace has changed while it was read")?;
        let offset = start + u128::from(extent.offset);
        let offset = if offset < capacity.into() {
            offset
        } else {
            offset % u128::from(capacity)
        };
        Ok(Extent {
            offset: offset as u64,
            ..extent
        })
    }

    /// Returns whether it has written, and any warning.
    fn prepare(&self, target: &mut dyn Target, plan: &Plan<'_>) -> Result<(bool, Option<String>)> {
        target.set_depth(Some(PREPARING_DEPTH))?;
        let mut warning = None;
        let expected = if self.args.prefills(plan.starts_empty()) {
            check_room_to_prefill(plan, self.survey.expected_bytes())?;
            self.survey.expected()
        } else {
            Vec::new()
        };
        if self.args.precondition {
            Precondition::check_memory(plan, ", with --wrap")?;
            let capacity = plan.config.capacity();
            fill(target, capacity, Data::ANY)?;
            let precondition = Precondition {
                range: capacity,
                filled: capacity,
                seed: self.args.seed,
            };
            warning = precondition.run(target, plan, |target, write| {
                target.submit(write, Data::ANY)
            })?;
        }
        phase(target, "filling", expected.len() as u64, |target, index| {
            let (disk, extent) = expected[index as usize];
            target.submit(
                Command::Write(self.place(disk, extent, plan.config.capacity())?),
                Data::ANY,
            )
        })?;
        target.set_depth(self.depth())?;
        Ok((self.args.precondition || !expected.is_empty(), warning))
    }

    /// Plays the trace from `start` on. Returns the time at which its last request was due.
    fn send(&self, target: &mut dyn Target, capacity: u64, start: Duration) -> Result<Duration> {
        let (tally, duration) = (self.survey.tally(), self.survey.timing.duration);
        let requests = tally.requests() + tally.flushes;
        let mut progress = Progress::new(
            "replaying",
            requests.saturating_mul(self.args.repeat.into()),
        );
        // A round follows the one before after the mean pause.
        let period = duration.saturating_add(duration / (requests - 1).max(1));
        let (name, start) = (self.trace.source().name(), Nanos(start.as_nanos() as u64));
        let mut due = start;
        for round in 0..u64::from(self.args.repeat) {
            self.survey.requests.for_each(
                #[inline(always)]
                |request| {
                    progress.step()?;
                    if self.args.iodepth.is_none() {
                        let time = period.saturating_mul(round).saturating_add(request.time);
                        let scale = self.args.time_scale;
                        due = start + Nanos(scale.map_or(time, |scale| scaled(time, scale)));
                        target.wait_until(due)?;
                    }
                    let command = match request.command.extent() {
                        Some(extent) => {
                            request
                                .command
                                .over(self.place(request.disk, extent, capacity)?)
                        }
                        None => request.command,
                    };
                    target
                        .submit(command, Data::ANY)
                        .with_context(|| format!("{name}:{}", request.line))
                },
            )?;
        }
        Ok(Duration::from_nanos(due.0))
    }

    pub(super) fn play(&self, plan: Plan<'_>) -> Result<Report> {
        let tally = self.survey.tally();
        let writes =
            tally.writes + tally.discards > 0 || self.args.precondition || self.args.prefill;
        let timed = |target: &mut dyn Target, watch: &mut Stopwatch<'_>| {
            let (was_written, warning) = self.prepare(target, &plan)?;
            let start = watch.start(target, was_written)?;
            let span = self.send(target, plan.config.capacity(), start)? - start;
            let mut report = watch.stop(target)?;

            let mut warnings = Vec::from_iter(tally.warnings.iter().cloned().chain(warning));
            if !self.args.precondition && tally.writes > 0 && report.get(Stat::GcVictims) == 0 {
                warnings.push("garbage collection never began, so these are the figures of a new drive; --precondition ages it first".into());
            }
            let lag = report.elapsed.saturating_sub(span);
            if self.depth().is_none() && lag > (span / 10).max(Duration::from_secs(1)) {
                warnings.push(format!(
                    "the drive ended {:.1} s behind the trace, so the latencies are mostly queueing; see --iodepth, --time-scale and --time-unit",
                    lag.as_secs_f64()
                ));
            }
            report.warnings.splice(..0, warnings);
            Ok(report)
        };
        Plan { writes, ..plan }.run(|target| Stopwatch::time(target, &plan, timed))
    }
}
