// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Jobs that ran at the same time, and the points that they make together.

use super::{
    job::{runtime_ms, Flow},
    Entry, Job,
};
use crate::measured::{
    number::significant, state::words_for, Beside, Conditions, Operation, Point,
};
use anyhow::{bail, ensure, Result};

/// Jobs count as simultaneous if the shortest ran for this share of the longest's time.
const OVERLAP: f64 = 0.8;

/// Whether `entry` began only when those of `run` had ended.
fn follows(entry: &Entry, run: &[&Entry]) -> bool {
    let is_new_group = run
        .last()
        .is_some_and(|last| last.json["groupid"] != entry.json["groupid"]);
    let waits = entry.options.is_on("stonewall") || !entry.options.is_on("new_group");
    let start = |entry: &Entry| {
        entry.json["job_start"]
            .as_f64()
            .filter(|&start| start > 0.0)
    };
    let has_ended = |other: &&Entry| {
        let starts = start(other).zip(start(entry));
        starts.is_some_and(|(earlier, own)| own > earlier + 0.95 * runtime_ms(other))
    };
    is_new_group && waits || run.iter().all(has_ended)
}

/// The `entries` of a report, divided where one waited for those before it.
pub(super) fn runs(entries: &[Entry]) -> Vec<Vec<&Entry>> {
    let mut runs: Vec<Vec<&Entry>> = Vec::new();
    for entry in entries {
        match runs.last_mut() {
            Some(run) if !follows(entry, run) => run.push(entry),
            _ => runs.push(vec![entry]),
        }
    }
    runs
}

fn point(job: &Job, operation: Operation, flow: &Flow, mut conditions: Conditions) -> Point {
    conditions.state = words_for(&conditions);
    Point {
        iops: Some(significant(job.flows().map(|flow| flow.iops).sum())),
        mean_us: flow.mean_us.map(significant),
        p99_us: flow.p99_us().map(significant),
        conditions,
        ..Point::new(operation, flow.bs, job.iodepth, job.jobs)
    }
}

fn points_of(job: &Job, doubts: &mut Vec<String>) -> Result<Vec<Point>> {
    let mut conditions = job.conditions.clone();
    if job.is_random && job.writes.is_some() {
        ensure!(
            !conditions.zoned,
            "a point cannot describe writes to zones in random order; use rw=write"
        );
        if !conditions.steady && conditions.filled.is_none() {
            doubts.push("fio does not record the drive's state, so it is taken to be without garbage collection; say description=steady or description=empty".into());
        }
    }
    let (operation, flow) = match (&job.reads, &job.writes) {
        (Some(reads), Some(writes)) => {
            ensure!(
                reads.bs == writes.bs,
                "a point cannot describe a mix of two sizes"
            );
            conditions.read_share = Some(significant(reads.iops / (reads.iops + writes.iops)));
            conditions.offered_iops = job
                .flows()
                .any(Flow::is_paced)
                .then(|| significant(writes.iops));
            return Ok(vec![
                point(job, Operation::MixedReads, reads, conditions.clone()),
                point(job, Operation::MixedWrites, writes, conditions),
            ]);
        }
        (Some(reads), None) if job.is_random => (Operation::RandRead, reads),
        (Some(reads), None) => (Operation::Read, reads),
        (None, Some(writes)) if job.is_random => (Operation::RandWrite, writes),
        (None, Some(writes)) if job.appends => (Operation::Append, writes),
        (None, Some(writes)) => (Operation::Write, writes),
        (None, None) => bail!("it completed no request"),
    };
    conditions.offered_iops = flow.limit.filter(|_| flow.is_paced());
    Ok(vec![point(job, operation, flow, conditions)])
}

/// `job` as the writes beside another, if it is such.
fn as_beside(job: &Job) -> Option<Beside> {
    let is_one_stream = !job.is_random && job.reads.is_none() && job.iodepth == 1 && job.jobs == 1;
    let writes = job.writes.as_ref().filter(|_| is_one_stream)?;
    Some(Beside {
        bs: writes.bs,
        bytes_per_second: (writes.limit? * writes.bs as f64).round() as u64,
    })
}

/// The points of one run. An error says why it has none.
pub(super) fn points(run: Vec<Job>, doubts: &mut Vec<String>) -> Result<Vec<Point>> {
    const UNLIKE: &str = "it ran beside other workloads; put stonewall in each job. Only reads may have a job beside them: rw=write at depth 1, with a rate";
    let longest = run.iter().map(|job| job.runtime_ms).fold(0.0, f64::max);
    let mut jobs: Vec<Job> = Vec::new();
    for mut job in run {
        ensure!(
            job.runtime_ms >= OVERLAP * longest,
            "its jobs ran for different times, so their IOPS do not add up; give them time_based and one runtime"
        );
        match jobs.iter_mut().find(|other| other.is_like(&job)) {
            Some(other) => other.add(job),
            None => {
                doubts.append(&mut job.doubts);
                jobs.push(job);
            }
        }
        ensure!(jobs.len() <= 2, UNLIKE);
    }
    jobs.sort_by_key(|job| job.writes.is_some());
    match &mut jobs[..] {
        [job] => points_of(job, doubts),
        [reader, writer] if reader.writes.is_none() && as_beside(writer).is_some() => {
            reader.conditions.beside = as_beside(writer);
            points_of(reader, doubts)
        }
        _ => bail!(UNLIKE),
    }
}
