// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of a run or a replay that is counted, and what would make its figures mislead.

use crate::{
    report::WornOut,
    target::{Plan, Target},
    text::{bytes, rounded},
    Report,
};
use anyhow::{Error, Result};
use flashbed_ftl::{ftls::Interface, settings::Key, stats::Stat, types::Nanos};
use std::time::Duration;

/// The share of the work that may be left undone at the end without a warning.
const TOLERANCE: f64 = 0.05;
/// After a failure, so many more requests may be in flight and fail too.
const MAX_IN_FLIGHT: u32 = 4096;

pub(crate) struct Stopwatch<'a> {
    plan: &'a Plan<'a>,
    start: Duration,
    is_preparing: bool,
}

impl<'a> Stopwatch<'a> {
    /// Calls `work`, which prepares the drive and then uses [`Self::start`] and [`Self::stop`]. If the
    /// drive wears out, the error is a [`WornOut`].
    pub(crate) fn time(
        target: &mut dyn Target,
        plan: &'a Plan<'a>,
        work: impl FnOnce(&mut dyn Target, &mut Self) -> Result<Report>,
    ) -> Result<Report> {
        target.start_counting()?;
        let mut watch = Self {
            plan,
            start: target.drain()?,
            is_preparing: true,
        };
        work(target, &mut watch).map_err(|error| watch.with_report(target, error))
    }

    /// Starts to count, and returns the time. If the drive `was_written`, all that is over first.
    pub(crate) fn start(&mut self, target: &mut dyn Target, was_written: bool) -> Result<Duration> {
        if was_written {
            target.quiesce()?;
        }
        target.start_counting()?;
        (self.start, self.is_preparing) = (target.drain()?, false);
        if let Some(log) = self.plan.latency_log {
            let origin = Nanos(self.start.as_nanos() as u64);
            target.start_log(log.rows(self.plan.config, origin)?)?;
        }
        Ok(self.start)
    }

    /// Waits for all requests, and reports on them.
    pub(crate) fn stop(&self, target: &mut dyn Target) -> Result<Report> {
        let end = target.drain()?;
        let mut report = self.report(target, end)?;
        // A device is left as the requests left it. A drive that wears out just now has done its part.
        let idle = target.simulated_time().and_then(|_| target.quiesce().ok());
        let left = idle.map(|idle| idle.saturating_sub(end));
        report.warnings.extend(self.unused_buffer(&report));
        report.warnings.extend(self.too_short(&report, left));
        report.warnings.extend(reshaped(&report));
        Ok(report)
    }

    fn report(&self, target: &mut dyn Target, end: Duration) -> Result<Report> {
        target.end_log()?;
        let (device, settings) = (self.plan.device, self.plan.config.settings());
        let elapsed = end.saturating_sub(self.start);
        Ok(Report::new(device, settings, target.counted()?, elapsed))
    }

    /// Says so if the writes did not have the write buffer that the settings or their profile name.
    fn unused_buffer(&self, report: &Report) -> Option<String> {
        let (config, key) = (self.plan.config, Key::WriteBuffer);
        let mut profile = config.settings().clone();
        profile.set(key, "auto").ok()?;
        let (size, why) = match config.interface() {
            _ if report.get(Stat::HostBytesWritten) == 0 => return None,
            Interface::Raw => (config.settings().get(key), "the host's FTL writes past it"),
            _ if self.plan.uses_names => (
                config.settings().get(key),
                "nameless writes pass it by; --virtual writes through it",
            ),
            _ if !config.takes(key.topic()) => {
                (profile.get(key), "this FTL has buffers of its own")
            }
            _ => return None,
        };
        (size > 0).then(|| {
            format!(
                "the write_buffer of {} is not used, since {why}",
                key.value(size)
            )
        })
    }

    /// The drive starts with an empty buffer and no collection under way, and ends with both.
    fn too_short(&self, report: &Report, left: Option<Duration>) -> Option<String> {
        let (config, written) = (self.plan.config, report.get(Stat::HostBytesWritten));
        let buffer = config.settings().get(Key::WriteBuffer);
        let is_buffered = config.takes(Key::WriteBuffer.topic()) && !self.plan.uses_names;
        // What has been programmed is not in the buffer, which matters where the host flushes.
        let is_held = report.get(Stat::HostFlushes) == 0 || report.write_amplification() < 1.0;
        let mut causes = Vec::new();
        if written > 0 && is_buffered && is_held && buffer as f64 > TOLERANCE * written as f64 {
            causes.push(format!(
                "the write buffer holds up to {} of the {} written",
                bytes(buffer.min(written)),
                bytes(written)
            ));
        }
        let elapsed = report.elapsed.as_secs_f64();
        let left = left.map_or(0.0, |left| left.as_secs_f64());
        if written + report.get(Stat::HostBytesDiscarded) > 0 && left > TOLERANCE * elapsed {
            causes.push(format!(
                "the flash had {} ms of work left at the end, with which the IOPS would be {}",
                rounded(left * 1e3),
                rounded(report.iops() * elapsed / (elapsed + left))
            ));
        }
        let causes = causes.join(", and ");
        (!causes.is_empty()).then(|| format!("too short for sustained figures: {causes}"))
    }

    /// Adds the report until now to `error`, if the drive has worn out.
    fn with_report(&self, target: &mut dyn Target, error: Error) -> Error {
        let end = (0..=MAX_IN_FLIGHT).find_map(|_| target.drain().ok());
        let report = end.and_then(|end| self.report(target, end).ok());
        let Some(mut report) = report.filter(|report| report.get(Stat::HealthReadOnly) != 0) else {
            return error;
        };
        report.warnings.push(match self.is_preparing {
            true => "the drive wore out before counting began, so the figures are of the writes that prepare it".into(),
            false => "the drive wore out, and the figures end there".into(),
        });
        WornOut::new(report, &error).into()
    }
}

/// The histograms are the drive's, and the counts of requests are the host's.
fn reshaped(report: &Report) -> Vec<String> {
    let counted = &report.counted;
    let kinds = [
        ("reads", Stat::HostReads, counted.reads.count()),
        ("writes", Stat::HostWrites, counted.writes.count()),
    ];
    let warning = |(kind, stat, arrived): (&str, Stat, u64)| {
        let sent = report.get(stat);
        (sent.abs_diff(arrived) as f64 > TOLERANCE * sent as f64).then(|| {
            format!("the {sent} {kind} reached the drive as {arrived} requests, and the latencies are of those")
        })
    };
    kinds.into_iter().filter_map(warning).collect()
}
