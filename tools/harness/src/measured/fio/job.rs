// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What one entry of a report has measured. An error says why it is not a point.

use super::{Entry, Options};
use crate::{
    jobfile::vocabulary::{is_uncached, SYNCHRONOUS_ENGINES},
    measured::{state::State, Conditions},
};
use anyhow::{bail, ensure, Context, Result};
use serde_json::Value;
use std::collections::BTreeMap;

const ENGINES_WITHOUT_A_DRIVE: [&str; 4] = ["null", "cpuio", "net", "mmap"];
/// Options that make a workload which a point cannot describe.
const UNDESCRIBED: [&str; 4] = ["bsrange", "bssplit", "thinktime", "verify"];
const DIRECTIONS: [&str; 2] = ["read", "write"];

/// The reads, or the writes, of some jobs.
#[derive(Clone)]
pub(super) struct Flow {
    pub(super) bs: u64,
    pub(super) iops: f64,
    /// The rate that it was held to, in IOPS.
    pub(super) limit: Option<f64>,
    pub(super) mean_us: Option<f64>,
    p99_us: Option<f64>,
    /// From `json+`: how many requests took so many nanoseconds.
    bins: BTreeMap<u64, u64>,
    /// The time to submit a request, where the percentiles are without it.
    submission_us: f64,
}

impl Flow {
    fn new(stats: &Value, options: &Options, direction: usize, jobs: u32) -> Result<Self> {
        let iops = stats["iops"].as_f64().context("it has no iops")?;
        let bytes_per_second = stats["bw_bytes"]
            .as_f64()
            .or(stats["bw"].as_f64().map(|kib| kib * 1024.0));
        let bs = options.size("bs", direction)?.unwrap_or(4096);
        if let Some(found) = bytes_per_second.map(|rate| rate / iops) {
            ensure!(
                (found / bs as f64 - 1.0).abs() < 0.1,
                "its requests had {found:.0} bytes, but the report says bs={bs}; fio reports only the last [global] section, so give rw, bs and iodepth in each job"
            );
        }
        ensure!(
            bs % 512 == 0,
            "bs is {bs} bytes, which is not whole sectors"
        );

        // Before version 3, fio gave microseconds.
        let (suffix, per_us) = match stats.get("clat").or(stats.get("lat")) {
            Some(_) => ("", 1.0),
            None => ("_ns", 1e3),
        };
        let [total, completion, submission] =
            ["lat", "clat", "slat"].map(|name| &stats[format!("{name}{suffix}")]);
        let micros = |value: &Value| {
            value
                .as_f64()
                .filter(|&time| time != 0.0)
                .map(|time| time / per_us)
        };
        let submission_us = micros(&submission["mean"]).unwrap_or(0.0);
        let (tail, missing_us) = match total.get("percentile") {
            Some(_) => (total, 0.0),
            None => (completion, submission_us),
        };
        let mut percentiles = tail["percentile"].as_object().into_iter().flatten();
        let p99 = percentiles.find(|(percent, _)| percent.parse() == Ok(99.0));
        let bins = tail["bins"]
            .as_object()
            .filter(|_| !suffix.is_empty())
            .into_iter()
            .flatten();

        let by_bytes = options
            .size("rate", direction)?
            .map(|rate| rate as f64 / bs as f64);
        let limit = by_bytes.or(options
            .size("rate_iops", direction)?
            .map(|rate| rate as f64));
        Ok(Self {
            bs,
            iops,
            limit: limit.map(|limit| limit * f64::from(jobs)),
            mean_us: micros(&total["mean"])
                .or(micros(&completion["mean"]).map(|mean| mean + submission_us)),
            p99_us: p99.and_then(|(_, time)| micros(time)),
            bins: bins
                .filter_map(|(nanos, count)| nanos.parse().ok().zip(count.as_u64()))
                .collect(),
            submission_us: missing_us,
        })
    }

    /// Whether its rate limit set the pace, and not the drive.
    pub(super) fn is_paced(&self) -> bool {
        self.limit.is_some_and(|limit| self.iops >= 0.9 * limit)
    }

    pub(super) fn p99_us(&self) -> Option<f64> {
        let all: f64 = self.bins.values().map(|&count| count as f64).sum();
        let mut below = 0.0;
        let bin = self.bins.iter().find(|(_, &count)| {
            below += count as f64;
            below >= 0.99 * all
        });
        let p99 = bin.map(|(&nanos, _)| nanos as f64 / 1e3).or(self.p99_us);
        p99.map(|p99| p99 + self.submission_us)
    }

    /// Without bins, the mean of the jobs' percentiles stands in for that of all their requests.
    fn add(&mut self, other: Self) {
        let weight = other.iops / (self.iops + other.iops);
        let mean = |own: f64, other: f64| own + (other - own) * weight;
        let mean_of_both = |own: Option<f64>, other| Some(mean(own?, other?));
        let sum = |own: Option<f64>, other: Option<f64>| Some(own? + other?);
        self.mean_us = mean_of_both(self.mean_us, other.mean_us);
        self.p99_us = mean_of_both(self.p99_us, other.p99_us);
        self.submission_us = mean(self.submission_us, other.submission_us);
        self.limit = sum(self.limit, other.limit);
        self.iops += other.iops;
        for (nanos, count) in other.bins {
            let own = self.bins.entry(nanos).or_default();
            *own = own.saturating_add(count);
        }
    }
}

/// Jobs that did the same at the same time.
pub(super) struct Job {
    pub(super) is_random: bool,
    pub(super) appends: bool,
    pub(super) iodepth: u32,
    pub(super) jobs: u32,
    pub(super) reads: Option<Flow>,
    pub(super) writes: Option<Flow>,
    pub(super) conditions: Conditions,
    pub(super) runtime_ms: f64,
    pub(super) doubts: Vec<String>,
}

fn engine(options: &Options) -> &str {
    options.text("ioengine").unwrap_or("psync")
}

fn check_options(options: &Options, writes: bool) -> Result<()> {
    let engine = engine(options);
    ensure!(
        !ENGINES_WITHOUT_A_DRIVE.contains(&engine),
        "ioengine={engine} does not send its requests to a drive"
    );
    ensure!(
        options.is_on("direct") || is_uncached(engine),
        "without direct=1 it measured the page cache"
    );
    let flushes = ["fsync", "fdatasync", "sync"]
        .into_iter()
        .filter(|_| writes);
    let is_changed =
        |name: &&str, usual: &str| options.text(name).is_some_and(|text| text != usual);
    let found = (UNDESCRIBED
        .into_iter()
        .chain(flushes)
        .find(|name| options.is_on(name)))
    .or(Some("random_distribution").filter(|name| is_changed(name, "random")))
    .or(Some("percentage_random").filter(|name| is_changed(name, "100")))
    .or(Some("zonemode").filter(|name| is_changed(name, "none") && !options.is_zoned()));
    match found {
        Some(name) => bail!("a point cannot describe a workload with {name}"),
        None => Ok(()),
    }
}

/// The state in the job's `description`, if that is one, and what the report shows itself.
fn conditions(entry: &Entry) -> Conditions {
    let state = State::parse(entry.options.text("description").unwrap_or_default());
    let described = state.ok().filter(|state| state.unknown.is_empty());
    let described = described.map(|state| state.conditions).unwrap_or_default();
    Conditions {
        steady: described.steady,
        filled: described.filled,
        zoned: entry.options.is_zoned(),
        ..Conditions::default()
    }
}

/// How long the jobs of `entry` ran.
pub(super) fn runtime_ms(entry: &Entry) -> f64 {
    let times = ["read", "write", "trim", "mixed"].map(|name| entry.json[name]["runtime"].as_f64());
    times.into_iter().flatten().fold(0.0, f64::max)
}

impl Job {
    pub(super) fn new(entry: &Entry) -> Result<Self> {
        let (json, options) = (&entry.json, &entry.options);
        if let Some(error) = json["error"].as_i64().filter(|&error| error != 0) {
            bail!(
                "it failed: {}",
                std::io::Error::from_raw_os_error(error as i32)
            );
        }
        ensure!(
            json.get("job options").is_some() || options.text("rw").is_some(),
            "the report has no \"job options\", which give its workload"
        );
        let rw = options.text("rw").unwrap_or("read");
        let (is_random, expected) = match rw {
            "read" | "randread" => (rw != "read", [true, false]),
            "write" | "randwrite" => (rw != "write", [false, true]),
            "randrw" => (true, [true, true]),
            _ => bail!("rw={rw} is not read, write, randread, randwrite or randrw"),
        };
        check_options(options, expected[1])?;

        let jobs = match options.is_on("group_reporting") {
            true => options.count("numjobs")?,
            false => 1,
        };
        let runtime_ms = runtime_ms(entry);
        let has_run = |name: &str| json[name]["iops"].as_f64().is_some_and(|iops| iops != 0.0);
        // A group has the figures of all its jobs, the name of the first, and the options of the last.
        let is_merged = options
            .text("name")
            .is_some_and(|name| name != entry.name() && options.is_on("group_reporting"))
            || runtime_ms > 0.0
                && json["job_runtime"]
                    .as_f64()
                    .is_some_and(|all| all > runtime_ms * (f64::from(jobs) + 0.5) + 100.0);
        ensure!(
            !is_merged,
            "group_reporting has added up different jobs; give each new_group or stonewall"
        );

        let mut flows = [None, None];
        for (direction, name) in DIRECTIONS.into_iter().enumerate() {
            ensure!(
                expected[direction] || !has_run(name),
                "it has {name}s, but the report says rw={rw}; give rw in each job, and new_group or stonewall"
            );
            let name = if has_run("mixed") && rw != "randrw" {
                "mixed"
            } else {
                name
            };
            if expected[direction] && has_run(name) {
                flows[direction] = Some(Flow::new(&json[name], options, direction, jobs)?);
            }
        }
        let [reads, writes] = flows;
        if reads.is_none() && writes.is_none() {
            ensure!(
                !has_run("mixed"),
                "unified_rw_reporting hides which latencies are the reads'"
            );
            bail!("it has no number above 0 for iops, so it completed no request");
        }

        let mut job = Self {
            is_random,
            appends: options.is_on("zone_append"),
            iodepth: options.count("iodepth")?,
            jobs,
            reads,
            writes,
            conditions: conditions(entry),
            runtime_ms,
            doubts: Vec::new(),
        };
        let stayed_at_one = json["iodepth_level"]["1"]
            .as_f64()
            .is_some_and(|percent| percent > 99.0);
        let is_paced = job.flows().any(Flow::is_paced);
        if job.iodepth > 1
            && (SYNCHRONOUS_ENGINES.contains(&engine(options)) || stayed_at_one && !is_paced)
        {
            let (engine, iodepth) = (engine(options), job.iodepth);
            job.doubts.push(format!("ioengine={engine} kept one request in flight, so iodepth={iodepth} is taken to be 1"));
            job.iodepth = 1;
        }
        Ok(job)
    }

    pub(super) fn flows(&self) -> impl Iterator<Item = &Flow> {
        self.reads.iter().chain(&self.writes)
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let workload = |job: &Self| {
            let flow =
                |flow: &Option<Flow>| flow.as_ref().map(|flow| (flow.bs, flow.limit.is_some()));
            (
                job.is_random,
                job.appends,
                job.iodepth,
                flow(&job.reads),
                flow(&job.writes),
            )
        };
        workload(self) == workload(other)
    }

    /// Takes in jobs that are like its own.
    pub(super) fn add(&mut self, other: Self) {
        self.jobs = self.jobs.saturating_add(other.jobs);
        for (own, other) in [
            (&mut self.reads, other.reads),
            (&mut self.writes, other.writes),
        ] {
            if let Some((own, other)) = own.as_mut().zip(other) {
                own.add(other);
            }
        }
    }
}
