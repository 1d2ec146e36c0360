// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A fixed rate: when each request is due, and whether the drive kept up.

use crate::{target::Target, text::rounded, Report};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{stats::Stat, types::Nanos};

/// A run that takes so much longer than its rate says has not reached it.
const TOLERANCE: f64 = 0.02;
/// The share of the latencies that the wait for the queue may come to without a warning.
const WAIT_TOLERANCE: f64 = 0.1;

/// fio's `rate_process`: even pauses, or random ones as from many independent clients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
#[expect(missing_docs, reason = "`--help` would give each a line")]
pub enum RateProcess {
    #[default]
    Linear,
    Poisson,
}

/// How fast requests are sent. Without a rate, each goes as soon as the queue has room.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Args), group(id = "pace"))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Workload"))]
#[non_exhaustive]
pub struct Rate {
    /// Send so many requests a second, reads and writes together. At most --iodepth are in flight, and latency counts from when one is sent
    #[cfg_attr(feature = "clap", arg(long, alias = "rate_iops", value_name = "N", conflicts_with = "rate", value_parser = clap::value_parser!(u64).range(1..=1_000_000_000)))]
    pub rate_iops: Option<u64>,

    /// The same in bytes a second, such as 100m
    #[cfg_attr(feature = "clap", arg(long, value_name = "SIZE", value_parser = crate::text::size))]
    pub rate: Option<u64>,

    /// Whether the pauses at that rate are even or random [default: linear]
    #[cfg_attr(
        feature = "clap",
        arg(long, alias = "rate_process", value_name = "KIND", ignore_case = true)
    )]
    pub rate_process: Option<RateProcess>,
}

impl Rate {
    /// `None` without a rate.
    pub(super) fn pacer(&self, seed: u64) -> Result<Option<Pacer>> {
        let (per_second, is_in_bytes) = match (self.rate_iops, self.rate) {
            (Some(_), Some(_)) => bail!("--rate-iops cannot be used with --rate"),
            (Some(requests), None) => (requests, false),
            (None, Some(bytes)) => (bytes, true),
            (None, None) => {
                let is_given = self.rate_process.is_some();
                ensure!(!is_given, "--rate-process needs --rate-iops or --rate");
                return Ok(None);
            }
        };
        ensure!(
            per_second > 0,
            "a rate of 0 sends nothing; leave --rate or --rate-iops out for no limit"
        );
        let is_poisson = self.rate_process == Some(RateProcess::Poisson);
        // Not the workload's numbers, so that its requests are the same at any rate.
        let seed = is_poisson.then_some(!seed);
        Ok(Some(Pacer::new(per_second as f64, is_in_bytes, seed)))
    }
}

pub(crate) struct Pacer {
    per_second: f64,
    is_in_bytes: bool,
    random: Option<fastrand::Rng>,
    start: Nanos,
    /// The requests or bytes since then, each scaled by its random pause.
    sent: f64,
    /// The nanoseconds from when they were due to when they were sent.
    waited: f64,
}

impl Pacer {
    /// With a `seed`, the pauses are random.
    pub(crate) fn new(per_second: f64, is_in_bytes: bool, seed: Option<u64>) -> Self {
        Self {
            per_second,
            is_in_bytes,
            random: seed.map(fastrand::Rng::with_seed),
            start: Nanos(0),
            sent: 0.0,
            waited: 0.0,
        }
    }

    /// The next request is due at `time`.
    pub(crate) fn start(&mut self, time: Nanos) {
        (self.start, self.sent, self.waited) = (time, 0.0, 0.0);
    }

    pub(crate) fn due(&self) -> Nanos {
        self.start + Nanos((self.sent / self.per_second * 1e9) as u64)
    }

    /// Waits until the next request is due.
    pub(super) fn wait(&self, target: &mut dyn Target) -> Result<()> {
        target.wait_until(self.due())
    }

    /// Notes that it has been sent, and had so many `bytes`.
    pub(super) fn note_sent(&mut self, target: &dyn Target, bytes: u64) {
        let now = target.simulated_time();
        self.waited += now.map_or(0, |now| (now - self.due()).0) as f64;
        self.advance(bytes);
    }

    /// Makes the request after one of so many `bytes` the next.
    pub(crate) fn advance(&mut self, bytes: u64) {
        let pause = self.random.as_mut();
        let pause = pause.map_or(1.0, |random| -(1.0 - random.f64()).ln());
        self.sent += pause * if self.is_in_bytes { bytes as f64 } else { 1.0 };
    }

    /// Says so if the requests of `report`, so many `requests` at `depth`, did not go when they were due.
    pub(super) fn warning(&self, report: &Report, requests: u64, depth: u32) -> Option<String> {
        let share = self.sent / self.per_second / report.elapsed.as_secs_f64();
        if share < 1.0 - TOLERANCE {
            let option = if self.is_in_bytes {
                "--rate"
            } else {
                "--rate-iops"
            };
            return Some(format!(
                "{option} was not reached: at --iodepth {depth} the drive took {}% of it, and the latencies leave out the wait to be sent",
                rounded(100.0 * share)
            ));
        }
        let latencies = (report.get(Stat::HostReadNs) + report.get(Stat::HostWriteNs)) as f64;
        (latencies > 0.0 && self.waited > WAIT_TOLERANCE * latencies).then(|| {
            format!(
                "requests waited a mean of {} µs to be sent at --iodepth {depth}, which the latencies leave out; raise it for an open loop",
                rounded(self.waited / requests as f64 / 1e3)
            )
        })
    }
}
