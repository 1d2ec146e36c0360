// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures of each job of a job file.

use super::{json::latency_json, ratio, table::latency_text, Report};
use crate::{
    text::{bytes, rounded},
    Latencies,
};
use anyhow::Result;
use flashbed_ftl::{
    heap::{Heap, Nothing},
    latency::Histogram,
    memory::Memory,
    types::Nanos,
};
use serde_json::{json, Value};
use std::time::Duration;

/// A job's requests of one kind.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct JobRequests {
    /// Their sizes together.
    pub bytes: u64,
    /// From when the job sent each until it saw it complete, as fio's `lat`.
    pub latencies: Latencies,
}

/// What a job did after its `ramp_time`, or the jobs that `group_reporting` adds up.
#[derive(Clone)]
#[non_exhaustive]
pub struct JobReport {
    /// That of the first job.
    pub name: String,
    /// From 0. Each `stonewall` and `new_group` starts another.
    pub group: u32,
    /// How many jobs it adds up.
    pub jobs: u32,
    /// When the first of them began to count, from the start of the file.
    pub start: Duration,
    /// The time that rates are taken over: as in fio, that of the job which ran longest.
    pub elapsed: Duration,
    /// Its reads.
    pub reads: JobRequests,
    /// Its writes.
    pub writes: JobRequests,
    /// Its trims.
    pub trims: JobRequests,
    /// Its flushes.
    pub flushes: JobRequests,
}

impl JobReport {
    /// Its reads, writes and trims.
    pub fn requests(&self) -> u64 {
        let kinds = [&self.reads, &self.writes, &self.trims];
        kinds.iter().map(|kind| kind.latencies.count()).sum()
    }

    fn per_second(&self, count: u64) -> f64 {
        ratio(count as f64, self.elapsed.as_secs_f64())
    }

    /// Reads, writes and trims in a second.
    pub fn iops(&self) -> f64 {
        self.per_second(self.requests())
    }

    /// What it read and wrote, in millions of bytes a second.
    pub fn mb_per_s(&self) -> f64 {
        self.per_second(self.reads.bytes.saturating_add(self.writes.bytes)) / 1e6
    }

    fn kinds(&self) -> [(&'static str, &JobRequests); 4] {
        [
            ("read", &self.reads),
            ("write", &self.writes),
            ("trim", &self.trims),
            ("flush", &self.flushes),
        ]
    }

    /// An entry of `jobs` in what `flashbed run --job --json` prints.
    pub fn to_json(&self) -> Value {
        let [reads, writes, discards, flushes] =
            self.kinds().map(|(_, kind)| kind.latencies.count());
        let latencies = self
            .kinds()
            .map(|(name, kind)| (name, latency_json(&kind.latencies)));
        json!({
            "name": self.name,
            "group": self.group,
            "numjobs": self.jobs,
            "start_s": self.start.as_secs_f64(),
            "elapsed_s": self.elapsed.as_secs_f64(),
            "iops": self.iops(),
            "mb_per_s": self.mb_per_s(),
            "latency_us": Value::from_iter(latencies),
            "host": {
                "reads": reads, "writes": writes, "discards": discards, "flushes": flushes,
                "bytes_read": self.reads.bytes, "bytes_written": self.writes.bytes, "bytes_discarded": self.trims.bytes,
            },
        })
    }

    /// One for each kind of request that it sent.
    fn rows(&self) -> impl Iterator<Item = Vec<String>> + '_ {
        let name = self.name.replace(char::is_control, " ");
        let name = match self.jobs {
            1 => name,
            jobs => format!("{name} ({jobs} jobs)"),
        };
        self.kinds().into_iter().filter_map(move |(label, kind)| {
            let count = kind.latencies.count();
            Some(vec![
                name.clone(),
                label.into(),
                rounded(self.per_second(count)),
                rounded(self.per_second(kind.bytes) / 1e6),
                latency_text(&kind.latencies)?,
                format!("{count} ({})", bytes(kind.bytes)),
                rounded(self.start.as_secs_f64()),
                rounded(self.elapsed.as_secs_f64()),
            ])
        })
    }
}

/// A row of headings, and then the rows of the `jobs` on each of the drives of `reports`.
pub fn job_table(reports: &[Report], jobs: &[Vec<JobReport>]) -> Vec<Vec<String>> {
    let headings = [
        "job",
        "kind",
        "IOPS",
        "MB/s",
        "µs: mean / p50 / p99 / max",
        "requests",
        "from s",
        "for s",
    ];
    let labelled = |label: String, mut row: Vec<String>| {
        if reports.len() > 1 {
            row.insert(0, label);
        }
        row
    };
    let mut rows = vec![labelled("FTL".into(), headings.map(String::from).into())];
    for (report, jobs) in reports.iter().zip(jobs) {
        rows.extend(
            jobs.iter()
                .flat_map(JobReport::rows)
                .map(|row| labelled(report.label(), row)),
        );
    }
    rows
}

/// Gathers a [`JobReport`].
pub(crate) struct JobTally {
    name: String,
    group: u32,
    pub(crate) jobs: u32,
    start: Option<Nanos>,
    elapsed: Nanos,
    /// The bytes and latencies of reads, writes, trims and flushes, once there are any.
    kinds: [Option<(u64, Histogram<Heap<Nothing>>)>; 4],
}

impl JobTally {
    pub(crate) const FLUSH: usize = 3;

    pub(crate) fn new(name: &str, group: u32) -> Self {
        Self {
            name: name.into(),
            group,
            jobs: 0,
            start: None,
            elapsed: Nanos(0),
            kinds: [None, None, None, None],
        }
    }

    pub(crate) fn record(&mut self, kind: usize, bytes: u64, latency: Nanos) -> Result<()> {
        let (total, histogram) = match &mut self.kinds[kind] {
            Some(counted) => counted,
            none => none.insert((0, Histogram::new(&mut Memory::new(u64::MAX))?)),
        };
        *total = total.saturating_add(bytes);
        histogram.record(latency);
        Ok(())
    }

    /// Notes that one of its jobs was counted from `start` on, for so long.
    pub(crate) fn note_run(&mut self, start: Nanos, elapsed: Nanos) {
        self.start = Some(self.start.map_or(start, |earlier| earlier.min(start)));
        self.elapsed = self.elapsed.max(elapsed);
    }

    pub(crate) fn into_report(self) -> JobReport {
        let [reads, writes, trims, flushes] = self.kinds.map(|kind| {
            kind.map_or_else(JobRequests::default, |(bytes, histogram)| JobRequests {
                bytes,
                latencies: Latencies(histogram.buckets().into()),
            })
        });
        JobReport {
            name: self.name,
            group: self.group,
            jobs: self.jobs,
            start: Duration::from_nanos(self.start.map_or(0, |start| start.0)),
            elapsed: Duration::from_nanos(self.elapsed.0),
            reads,
            writes,
            trims,
            flushes,
        }
    }
}
