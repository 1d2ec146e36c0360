// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The jobs that make up a point's workload, and how long they run.

use super::{
    comparison::Figures,
    host::{Access, Counted, Host, Job},
};
use crate::measured::{Operation, Point};
use anyhow::{bail, ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, ZoneAction},
    settings::{ExactSize, Key},
};

const MAX_IN_FLIGHT: u64 = 1 << 16;
const MAX_BYTES_IN_FLIGHT: u64 = 2 << 30;

/// How long a point runs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Length {
    /// The requests that count, where they are 4 KiB. Larger ones are fewer.
    pub(super) requests: u64,
    /// They are at least so many times those in flight, and their data so many times the write buffer.
    pub(super) rounds: u64,
}

/// A point, on a drive that is in its state.
pub(super) struct Workload<'a> {
    pub(super) point: &'a Point,
    /// The bytes that hold data.
    pub(super) filled: u64,
    pub(super) length: Length,
}

/// The requests that all jobs of `point` keep in flight.
pub(super) fn in_flight(point: &Point) -> u64 {
    u64::from(point.iodepth) * u64::from(point.jobs)
}

impl Workload<'_> {
    fn check(&self, host: &Host) -> Result<()> {
        let (point, depth) = (self.point, in_flight(self.point));
        ensure!(
            point.bs > 0 && point.bs % 512 == 0,
            "bs is not a multiple of 512"
        );
        ensure!(
            (1..=MAX_IN_FLIGHT).contains(&depth)
                && depth.saturating_mul(point.bs) <= MAX_BYTES_IN_FLIGHT,
            "from 1 to {MAX_IN_FLIGHT} requests and at most {} can be in flight",
            ExactSize(MAX_BYTES_IN_FLIGHT)
        );
        ensure!(
            point.bs * u64::from(point.jobs) <= self.span(host),
            "the drive is too small for a request of each job"
        );
        Ok(())
    }

    /// The bytes that the jobs address.
    fn span(&self, host: &Host) -> u64 {
        match self.filled {
            0 => host.room(),
            filled => filled,
        }
    }

    fn job(&self, host: &Host, index: u64) -> Result<Job> {
        let Point { bs, iodepth, .. } = *self.point;
        let all = 0..self.span(host);
        let share = all.end / u64::from(self.point.jobs) / bs * bs;
        let own = index * share..(index + 1) * share;
        let access = match (self.point.operation, host.config().zones().is_some()) {
            (Operation::Read, _) => Access::Read(own),
            (Operation::RandRead, _) => Access::RandRead(all),
            (Operation::Write, true) => Access::Zone { appends: false },
            (Operation::Append, true) => Access::Zone { appends: true },
            (_, true) => bail!("a zoned drive takes no random writes"),
            (Operation::Write, false) => Access::Write(own),
            (Operation::RandWrite, false) => Access::RandWrite(all),
            (Operation::MixedReads | Operation::MixedWrites, false) => {
                Access::Mixed(all, self.read_share())
            }
            (_, false) => bail!("the drive has no zones"),
        };
        Ok(Job::new(access, bs, iodepth))
    }

    /// Half, as in fio, unless the point says.
    fn read_share(&self) -> f64 {
        self.point.conditions.read_share.unwrap_or(0.5)
    }

    /// The requests before those that count, and those that do.
    fn requests(&self, host: &Host) -> (u64, u64) {
        let (Length { requests, rounds }, bs) = (self.length, self.point.bs);
        let buffer = host.config().settings().get(match self.point.operation {
            Operation::Read => Key::ReadAhead,
            _ => Key::WriteBuffer,
        });
        let buffered = buffer / bs * u64::from(self.point.operation != Operation::RandRead);
        let round = in_flight(self.point).max(buffered);
        let counted = requests * 4 / (3 + bs.div_ceil(4096));
        let counted = counted.max(requests / 16).max(rounds * round);
        let warm_up = 2 * round + counted / 8;
        if self.filled > 0 {
            return (warm_up, counted);
        }
        // A first fill ends before garbage collection begins.
        let room = host.room() / bs;
        let warm_up = warm_up.min((room / 2).max(2 * round));
        (
            warm_up,
            counted.min(room.saturating_sub(warm_up).max(round)),
        )
    }

    /// One job reads, at its share of what the others get written.
    fn run_open_mix(&self, host: &mut Host, offered: f64) -> Result<Counted> {
        let (&Point { bs, iodepth, .. }, share) = (self.point, self.read_share());
        ensure!(share > 0.0 && share < 1.0, "a mix needs reads and writes");
        let (all, writers) = (0..self.span(host), (self.point.jobs - 1).max(1));
        let writer = Job::new(Access::RandWrite(all.clone()), bs, iodepth);
        let reader = Job::new(Access::RandRead(all), bs, iodepth);
        let jobs = |written: f64| {
            let mut jobs =
                vec![writer.clone().at_rate(offered / f64::from(writers)); writers as usize];
            jobs.push(reader.clone().at_rate(written * share / (1.0 - share)));
            jobs
        };
        let (warm_up, requests) = self.requests(host);
        let trial = host.run(&mut jobs(offered), warm_up, |so_far| {
            so_far.requests() >= requests / 2
        })?;
        let written = trial.writes.len() as f64 * 1e9 / trial.nanos as f64;
        host.run(
            &mut jobs(written.clamp(offered / 100.0, offered)),
            warm_up,
            |so_far| {
                let has_reads = so_far.reads.len() as u64 >= requests / 4;
                so_far.requests() >= requests * if has_reads { 1 } else { 4 }
            },
        )
    }

    /// Runs any point but a zone's finish or reset.
    pub(super) fn run(&self, host: &mut Host) -> Result<Counted> {
        self.check(host)?;
        let (point, conditions) = (self.point, &self.point.conditions);
        let jobs = (0..point.jobs.into()).map(|index| self.job(host, index));
        let mut jobs = jobs.collect::<Result<Vec<_>>>()?;
        if let Some(offered) = conditions.offered_iops {
            ensure!(offered >= 1.0, "the offered rate is under 1 IOPS");
            if is_mixed(point) {
                return self.run_open_mix(host, offered);
            }
            let limited = |job: Job| job.at_rate(offered / f64::from(point.jobs));
            jobs = jobs.into_iter().map(limited).collect();
        }
        let (warm_up, requests) = self.requests(host);
        let Some(beside) = conditions.beside else {
            return host.run(&mut jobs, warm_up, |so_far| so_far.requests() >= requests);
        };

        ensure!(is_read(point), "only reads can have writes beside them");
        ensure!(
            beside.bytes_per_second > 0 && (1..=host.room() / 4).contains(&beside.bs),
            "the writes beside it have no rate, or are too large for the drive"
        );
        let access = match host.config().zones() {
            Some(_) => Access::Zone { appends: false },
            None if self.filled + beside.bs <= host.room() => {
                Access::Write(self.filled..host.room())
            }
            None => Access::Write(0..self.filled),
        };
        // Writes reach the flash only once the buffer is full.
        let buffered = host.config().settings().get(Key::WriteBuffer) / beside.bs;
        let mut writer = [Job::new(access, beside.bs, 1)];
        host.release_zones()?;
        host.run(&mut writer, buffered + 1, |_| true)?;
        host.idle();
        let rate = beside.bytes_per_second as f64 / beside.bs as f64;
        jobs.extend(writer.map(|job| job.at_rate(rate)));
        host.run(&mut jobs, warm_up, |so_far| {
            let has_writes = so_far.writes.len() as u64 > requests / 1000;
            so_far.reads.len() as u64 >= requests * if has_writes { 1 } else { 4 }
        })
    }

    /// Fills a zone as far as the point says, and finishes or resets it; a small zone several times.
    pub(super) fn manage_zone(&self, host: &mut Host) -> Result<Counted> {
        let layout = *host.config().zones().context("the drive has no zones")?;
        ensure!(
            in_flight(self.point) == 1,
            "zones are finished and reset one at a time"
        );
        let share = self.point.conditions.zone_filled;
        let share = share.context("the state does not say how much of the zone was written")?;
        let all = layout.capacity / 4096;
        let units = ((share * all as f64).round() as u64)
            .max((share > 0.0).into())
            .min(all - u64::from(share < 1.0));
        let action = match self.point.operation {
            Operation::ZoneFinish => ZoneAction::Finish,
            _ => ZoneAction::Reset,
        };
        let mut counted = Counted::default();
        for _ in 0..(self.length.requests / all).clamp(1, 16) {
            let start = host.take_zone()? * layout.size;
            host.write_in_order(start, units * 4096)?;
            host.idle();
            counted
                .writes
                .push(host.complete(Command::Zone(action, start))?);
            host.release_zones()?;
        }
        counted.nanos = counted.writes.iter().sum();
        Ok(counted)
    }
}

pub(super) fn is_read(point: &Point) -> bool {
    matches!(point.operation, Operation::Read | Operation::RandRead)
}

pub(super) fn is_mixed(point: &Point) -> bool {
    matches!(
        point.operation,
        Operation::MixedReads | Operation::MixedWrites
    )
}

pub(super) fn manages_zone(point: &Point) -> bool {
    matches!(
        point.operation,
        Operation::ZoneFinish | Operation::ZoneReset
    )
}

/// The figures of `point`, from what its run has `counted`.
pub(super) fn figures(point: &Point, counted: &mut Counted) -> Result<Figures> {
    let (requests, busy) = match is_mixed(point) {
        true => (
            counted.requests(),
            counted.reads.iter().chain(&counted.writes).sum(),
        ),
        false if is_read(point) => (counted.reads.len() as u64, counted.reads.iter().sum()),
        false => (
            counted.writes.len() as u64,
            counted.writes.iter().sum::<u64>(),
        ),
    };
    // In a closed loop Little's law gives the time, free of the bursts in which requests complete.
    let nanos = match point.conditions.offered_iops {
        Some(_) => counted.nanos as f64,
        None => busy as f64 / in_flight(point) as f64,
    };
    let own = match is_read(point) || point.operation == Operation::MixedReads {
        true => &mut counted.reads,
        false => &mut counted.writes,
    };
    ensure!(!own.is_empty(), "the mix has no such request");
    ensure!(nanos > 0.0, "it takes no time on this drive");
    let mean = own.iter().sum::<u64>() as f64 / own.len() as f64;
    let rank = (own.len() * 99).div_ceil(100) - 1;
    let p99 = *own.select_nth_unstable(rank).1 as f64;
    Ok(Figures([
        Some(requests as f64 * 1e9 / nanos),
        Some(mean / 1e3),
        Some(p99 / 1e3),
        counted.write_amplification,
    ]))
}
