// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One job at work: what it sends and when, as fio's loop would on a host that takes no time.
//!
//! A request's finish is known as soon as it is sent. So a worker runs ahead on its own clock, up
//! to its next request, and the schedule only has to send the workers' requests in order.

use super::{
    layout::Instance,
    offsets::Offsets,
    options::{Direction, Mix, Options},
};
use crate::{report::JobTally, workload::Pacer};
use anyhow::Result;
use flashbed_ftl::{
    drive::{Command, Extent},
    types::Nanos,
};
use std::{cmp::Reverse, collections::BinaryHeap};

#[derive(Clone, Copy)]
pub(super) enum Request {
    Transfer(Direction, Extent),
    Flush,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct InFlight {
    finish: Nanos,
    sent: Nanos,
    /// `None` for a flush.
    direction: Option<Direction>,
    bytes: u64,
}

/// What counts toward a job's limits. The trims of `trimwrite` do not.
#[derive(Default)]
struct Counts {
    requests: u64,
    bytes: u64,
    bytes_in_pass: u64,
    passes: u64,
    writes: u64,
    /// For `thinktime_blocks`, and how many there were at the last pause.
    blocks: u64,
    blocks_at_pause: u64,
}

pub(super) struct Worker<'a> {
    job: &'a Instance<'a>,
    options: &'a Options,
    depth: usize,
    blocks_on_trims_and_flushes: bool,
    offsets: Offsets<'a>,
    /// For each direction that has a rate.
    pacers: [Option<Pacer>; 3],
    /// Chooses between reads and writes.
    random: fastrand::Rng,
    seed: u64,

    /// Its own clock.
    pub(super) now: Nanos,
    /// When the figures start, which is after `ramp_time`.
    pub(super) counted_from: Nanos,
    is_ramping: bool,
    deadline: Nanos,
    /// When it last saw a request complete.
    last_reaped: Nanos,
    in_flight: BinaryHeap<Reverse<InFlight>>,
    counts: Counts,
    /// What must come next: the write after a trim of `trimwrite`, or a flush.
    owed: Option<Request>,
    is_between_passes: bool,
}

fn pacer(options: &Options, direction: Direction, seed: u64) -> Option<Pacer> {
    let sizes = options.sizes(direction);
    let iops = options.rate_iops[direction as usize];
    // As in fio, a rate of requests means those of the least size.
    let bytes = options.rate[direction as usize].max(iops.saturating_mul(sizes.least));
    let is_in_bytes = !options.is_poisson;
    let per_second = bytes as f64 / if is_in_bytes { 1.0 } else { sizes.least as f64 };
    let seed = options
        .is_poisson
        .then_some(seed.rotate_left(8 << direction as u32));
    (bytes > 0).then(|| Pacer::new(per_second, is_in_bytes, seed))
}

impl<'a> Worker<'a> {
    pub(super) fn new(job: &'a Instance<'a>, seed: u64, now: Nanos) -> Result<Self> {
        let options = job.options;
        let mut pacers = [None, None, None];
        for direction in options.directions() {
            pacers[direction as usize] = pacer(options, direction, seed);
        }
        pacers
            .iter_mut()
            .flatten()
            .for_each(|pacer| pacer.start(now));
        let counted_from = now + options.ramp_time;
        Ok(Self {
            job,
            options,
            depth: options.depth() as usize,
            blocks_on_trims_and_flushes: options.blocks_on_trims_and_flushes(),
            offsets: Offsets::new(job, seed)?,
            pacers,
            random: fastrand::Rng::with_seed(!seed),
            seed,
            now,
            counted_from,
            is_ramping: counted_from > now,
            deadline: match options.runtime {
                Nanos(0) => Nanos::NEVER,
                runtime => counted_from + runtime,
            },
            last_reaped: now,
            in_flight: BinaryHeap::new(),
            counts: Counts::default(),
            owed: None,
            is_between_passes: false,
        })
    }

    /// How much of its work is done, from 0 to 1.
    pub(super) fn progress(&self) -> f64 {
        let by_time = (self.now - self.counted_from).0 as f64
            / (self.deadline - self.counted_from).0.max(1) as f64;
        let by_bytes =
            self.counts.bytes as f64 / self.job.io_size.max(1) as f64 / self.options.loops as f64;
        by_time
            .max(if self.options.time_based {
                0.0
            } else {
                by_bytes
            })
            .min(1.0)
    }

    /// Ends it at `time`. Its `next` request, unless that flushes, gives way to what is returned.
    pub(super) fn stop(
        &mut self,
        time: Nanos,
        next: Option<Request>,
        tally: &mut JobTally,
    ) -> Result<Option<Request>> {
        self.deadline = self.deadline.min(time);
        if !matches!(next, Some(Request::Transfer(..))) {
            return Ok(next);
        }
        self.now = time.max(self.last_reaped);
        self.next(tally)
    }

    /// Waits until `count` requests have completed. Their latencies end when it wakes.
    fn reap(&mut self, count: usize, tally: &mut JobTally) -> Result<()> {
        let Some(Reverse(first)) = self.in_flight.pop() else {
            return Ok(());
        };
        let others = Vec::from_iter((1..count).map_while(|_| self.in_flight.pop()));
        self.now = self
            .now
            .max(others.last().map_or(first.finish, |last| last.0.finish));
        let mut all = others.into_iter().map(|other| other.0).chain([first]);
        all.try_for_each(|request| self.complete(&request, tally))
    }

    fn complete(&mut self, request: &InFlight, tally: &mut JobTally) -> Result<()> {
        self.last_reaped = self.now;
        if request.direction.is_some() && !self.options.thinks_after_issues {
            self.counts.blocks += 1;
        }
        if self.now < self.counted_from {
            return Ok(());
        }
        let kind = request
            .direction
            .map_or(JobTally::FLUSH, |direction| direction as usize);
        tally.record(kind, request.bytes, self.now - request.sent)
    }

    fn drain(&mut self, tally: &mut JobTally) -> Result<()> {
        (0..self.in_flight.len()).try_for_each(|_| self.reap(1, tally))
    }

    /// Unless it offloads, fio first waits for what is in flight, and then still sleeps for all of `time`.
    fn pause(&mut self, time: Nanos, tally: &mut JobTally) -> Result<()> {
        if !self.options.offloads {
            self.drain(tally)?;
        }
        let end = self.now.max(self.deadline.min(self.now + time));
        while self
            .in_flight
            .peek()
            .is_some_and(|next| next.0.finish <= end)
        {
            self.reap(1, tally)?;
        }
        self.now = end;
        Ok(())
    }

    /// Chooses a direction, and waits until its rate allows a request. In a mix, the other
    /// direction goes first if that is due sooner.
    fn direction(&mut self, tally: &mut JobTally) -> Result<Direction> {
        let options = self.options;
        let (drawn, other) = match options.mix {
            Mix::Read => (Direction::Read, Direction::Read),
            Mix::Write => (Direction::Write, Direction::Write),
            Mix::Trim | Mix::TrimWrite => (Direction::Trim, Direction::Trim),
            Mix::ReadWrite if self.random.u8(..100) < options.rwmixread => {
                (Direction::Read, Direction::Write)
            }
            Mix::ReadWrite => (Direction::Write, Direction::Read),
        };
        let due = |direction: Direction| {
            let pacer = self.pacers[direction as usize].as_ref();
            pacer.map_or(self.now, |pacer| pacer.due().max(self.now))
        };
        let direction = if options.does(other) && due(other) < due(drawn) {
            other
        } else {
            drawn
        };
        let wait = due(direction) - self.now;
        if wait.0 > 0 {
            self.pause(wait, tally)?;
        }
        Ok(direction)
    }

    fn has_sent_all(&self) -> bool {
        let (options, counts) = (self.options, &self.counts);
        counts.bytes >= self.job.io_size.saturating_mul(options.loops)
            || options.number_ios > 0
                && counts.requests >= options.number_ios.saturating_mul(options.loops)
    }

    /// The next request of this pass over the range.
    fn next_in_pass(&mut self, tally: &mut JobTally) -> Result<Option<Request>> {
        let (job, options) = (self.job, self.options);
        if self.is_ramping && self.now >= self.counted_from {
            (self.is_ramping, self.counts.requests) = (false, 0);
            self.pacers
                .iter_mut()
                .flatten()
                .for_each(|pacer| pacer.start(self.now));
        }
        // These go on to io_size without a break.
        let is_unbroken = job.io_size > job.size
            && match options.is_random {
                true => options.does(Direction::Write) && !self.offsets.has_map(),
                false => options.mix == Mix::ReadWrite,
            };
        let is_over = self.has_sent_all() || self.counts.bytes_in_pass >= job.size && !is_unbroken;
        if self.now >= self.deadline || is_over && !options.time_based {
            return Ok(None);
        }
        let direction = self.direction(tally)?;
        if self.now >= self.deadline {
            return Ok(None);
        }
        Ok(self
            .offsets
            .next(direction)
            .map(|extent| Request::Transfer(direction, extent)))
    }

    fn has_another_pass(&self) -> bool {
        let (options, counts) = (self.options, &self.counts);
        let left = self.job.io_size.saturating_sub(counts.bytes);
        let has_work = counts.passes < options.loops
            || options.io_size.is_some() && left >= options.size_range().1;
        counts.bytes_in_pass > 0
            && self.now < self.deadline
            && (options.time_based || has_work && !self.has_sent_all())
    }

    /// Lets its clock reach the time of its next request, or else that of its end.
    pub(super) fn next(&mut self, tally: &mut JobTally) -> Result<Option<Request>> {
        let options = self.options;
        if let Some(request) = self.owed.take().filter(|_| self.now < self.deadline) {
            return Ok(Some(request));
        }
        loop {
            if self.is_between_passes {
                self.drain(tally)?;
                if !self.has_another_pass() {
                    return Ok(None);
                }
                // As in fio, each pass has the same random numbers, unless the job gives a seed.
                let repeats = options.randrepeat && options.randseed.is_none();
                if repeats {
                    self.random.seed(!self.seed);
                }
                self.offsets.rewind(repeats);
                (self.is_between_passes, self.counts.bytes_in_pass) = (false, 0);
            }
            if let Some(request) = self.next_in_pass(tally)? {
                return Ok(Some(request));
            }
            self.drain(tally)?;
            self.is_between_passes = true;
            self.counts.passes += 1;
            if options.does(Direction::Write) && (options.end_fsync || options.fsync_on_close) {
                return Ok(Some(Request::Flush));
            }
        }
    }

    pub(super) fn command(&self, request: Request) -> Command {
        match request {
            Request::Transfer(Direction::Read, extent) => Command::Read(extent),
            Request::Transfer(Direction::Write, extent) if self.options.sync => {
                Command::WriteThrough(extent)
            }
            Request::Transfer(Direction::Write, extent) => Command::Write(extent),
            Request::Transfer(Direction::Trim, extent) => Command::Discard(extent),
            Request::Flush => Command::Flush,
        }
    }

    fn count(&mut self, direction: Direction, extent: Extent) {
        let (options, counts) = (self.options, &mut self.counts);
        if let Some(pacer) = &mut self.pacers[direction as usize] {
            pacer.advance(extent.len);
        }
        counts.blocks += u64::from(options.thinks_after_issues);
        if direction == Direction::Trim && options.mix == Mix::TrimWrite {
            self.owed = Some(Request::Transfer(Direction::Write, extent));
            return;
        }
        counts.requests += 1;
        counts.bytes = counts.bytes.saturating_add(extent.len);
        counts.bytes_in_pass = counts.bytes_in_pass.saturating_add(extent.len);
        if direction == Direction::Write {
            counts.writes += 1;
            let is_due = |writes: u64| writes > 0 && counts.writes % writes == 0;
            // fio looks at its limits first, so the last write has no flush after it.
            if (is_due(options.fsync) || is_due(options.fdatasync))
                && (options.time_based || !self.has_sent_all())
            {
                self.owed = Some(Request::Flush);
            }
        }
    }

    /// Notes that `request` was sent just now and ends at `finish`, and waits for room for another.
    pub(super) fn sent(
        &mut self,
        request: Request,
        finish: Nanos,
        tally: &mut JobTally,
    ) -> Result<()> {
        let options = self.options;
        let (direction, bytes) = match request {
            Request::Transfer(direction, extent) => {
                self.count(direction, extent);
                (Some(direction), extent.len)
            }
            Request::Flush => (None, 0),
        };
        let request = InFlight {
            finish,
            sent: self.now,
            direction,
            bytes,
        };
        if self.blocks_on_trims_and_flushes && matches!(direction, None | Some(Direction::Trim)) {
            self.now = finish;
            self.complete(&request, tally)?;
        } else {
            self.in_flight.push(Reverse(request));
        }
        if self.in_flight.len() >= self.depth {
            let batch = options.iodepth_batch_complete_min as usize;
            self.reap(batch, tally)?;
            while options.iodepth_low > 0 && self.in_flight.len() as u64 > options.iodepth_low {
                self.reap(batch, tally)?;
            }
        }
        let blocks = self.counts.blocks;
        if direction.is_some()
            && options.thinktime.0 > 0
            && blocks - self.counts.blocks_at_pause >= options.thinktime_blocks
        {
            self.counts.blocks_at_pause = blocks;
            self.pause(options.thinktime, tally)?;
        }
        Ok(())
    }
}
