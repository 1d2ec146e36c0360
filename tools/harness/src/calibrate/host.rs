// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A host that takes no time itself, and runs several jobs at once on a simulated drive.

use crate::signals;
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, Condition, Control, Drive, Extent, NoData, ZoneAction, MAX_TRANSFER},
    heap::{Heap, Nothing},
    settings::{Config, Key},
    stats::Stat,
    types::Nanos,
};
use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

/// Longer than any flash operation.
const PAUSE: Nanos = Nanos(1_000_000_000);
/// The requests between two looks at the signals.
const STRIDE: u64 = 4096;

/// What a job sends. The ranges are of the drive without the gaps behind its zones.
#[derive(Clone, Debug)]
pub(super) enum Access {
    Read(Range<u64>),
    RandRead(Range<u64>),
    Write(Range<u64>),
    RandWrite(Range<u64>),
    /// Random reads, at this share, and random writes.
    Mixed(Range<u64>, f64),
    /// Writes or appends into a zone of its own, and takes another when that is full.
    Zone {
        appends: bool,
    },
}

/// A thread of fio.
#[derive(Clone, Debug)]
pub(super) struct Job {
    access: Access,
    bs: u64,
    depth: u32,
    /// The nanoseconds between requests. With 0, each follows a completion at once.
    interval: f64,
    /// The next offset of a sequential job.
    position: u64,
    zone: Option<u64>,
}

impl Job {
    pub(super) fn new(access: Access, bs: u64, depth: u32) -> Self {
        let position = match &access {
            Access::Read(range) | Access::Write(range) => range.start,
            _ => 0,
        };
        Self {
            access,
            bs,
            depth,
            interval: 0.0,
            position,
            zone: None,
        }
    }

    /// At so many requests a second, if its depth allows. As in fio, it makes up for a delay.
    pub(super) fn at_rate(self, iops: f64) -> Self {
        let interval = 1e9 / iops;
        Self { interval, ..self }
    }

    fn next_in_order(&mut self, range: &Range<u64>) -> u64 {
        if self.position + self.bs > range.end {
            self.position = range.start;
        }
        self.position += self.bs;
        self.position - self.bs
    }
}

/// What the counted requests of a run did.
#[derive(Clone, Default)]
pub(super) struct Counted {
    /// The latencies, in nanoseconds.
    pub(super) reads: Vec<u64>,
    pub(super) writes: Vec<u64>,
    /// From the first submission to the last.
    pub(super) nanos: u64,
    pub(super) write_amplification: Option<f64>,
}

impl Counted {
    pub(super) fn requests(&self) -> u64 {
        (self.reads.len() + self.writes.len()) as u64
    }
}

pub(super) struct Host {
    drive: Drive<Heap<Nothing>>,
    now: Nanos,
    random: fastrand::Rng,
    /// The zones that jobs may take, and how many they have taken.
    spare_zones: Range<u64>,
    zones_taken: u64,
    held_zones: Vec<u64>,
    /// The bytes that [`Host::fill`] has put into each of its zones.
    zone_data: u64,
    /// The 4 KiB units that have been read, and those programmed before the counters' last reset.
    work: u64,
}

impl Host {
    pub(super) fn new(config: &Config) -> Result<Self> {
        let whole_zones = |zones: &flashbed_ftl::ftls::ZoneLayout| {
            zones.conventional..config.capacity() / zones.size
        };
        Ok(Self {
            drive: Drive::new(config)?,
            now: Nanos(0),
            random: fastrand::Rng::with_seed(1),
            spare_zones: config.zones().map_or(0..0, whole_zones),
            zones_taken: 0,
            held_zones: Vec::new(),
            zone_data: 0,
            work: 0,
        })
    }

    pub(super) fn config(&self) -> &Config {
        self.drive.config()
    }

    /// The bytes that the drive holds when it is full. Conventional zones are left out.
    pub(super) fn room(&self) -> u64 {
        let zones = self.spare_zones.end - self.spare_zones.start;
        let config = self.config();
        let of_zones = config.zones().map(|layout| zones * layout.capacity);
        of_zones.unwrap_or(config.block_bytes())
    }

    /// The 4 KiB units that have been read or programmed, which is what a simulation costs.
    pub(super) fn work(&self) -> u64 {
        self.work + self.drive.stats().get(Stat::FlashBytesProgrammed) / 4096
    }

    pub(super) fn reseed(&mut self, seed: u64) {
        self.random.seed(seed);
    }

    /// Sends `command` now, in pieces if it is too long for the drive, and returns its finish.
    fn submit(&mut self, command: Command) -> Result<Nanos> {
        let Some(Extent { offset, len }) = command.extent() else {
            return Ok(self.drive.submit(command, &mut NoData, self.now)?);
        };
        if matches!(command, Command::Read(_)) {
            self.work += len.div_ceil(4096);
        }
        let (mut finish, mut done) = (self.now, 0);
        while done < len {
            let is_append = matches!(command, Command::Append(_));
            let piece = command.over(Extent {
                offset: if is_append { offset } else { offset + done },
                len: MAX_TRANSFER.min(len - done),
            });
            finish = finish.max(self.drive.submit(piece, &mut NoData, self.now)?);
            done += MAX_TRANSFER;
        }
        Ok(finish)
    }

    /// Sends `command`, waits for it, and returns its latency in nanoseconds.
    pub(super) fn complete(&mut self, command: Command) -> Result<u64> {
        let start = self.now;
        self.now = self.submit(command)?.max(start);
        Ok(self.now.0 - start.0)
    }

    /// Writes `len` bytes in order from the drive's `offset`.
    pub(super) fn write_in_order(&mut self, offset: u64, len: u64) -> Result<()> {
        const PIECE: u64 = MAX_TRANSFER / 8;
        for index in 0..len.div_ceil(PIECE) {
            if index % STRIDE == 0 {
                signals::check()?;
            }
            self.complete(Command::Write(Extent {
                offset: offset + index * PIECE,
                len: PIECE.min(len - index * PIECE),
            }))?;
        }
        Ok(())
    }

    /// Fills about the first `bytes` of a new drive, and returns how many that were.
    pub(super) fn fill(&mut self, bytes: u64) -> Result<u64> {
        ensure!(self.room() > 0, "the drive has no whole sequential zone");
        let bytes = bytes.min(self.room()) / 4096 * 4096;
        let Some(&layout) = self.config().zones() else {
            return self.write_in_order(0, bytes).map(|()| bytes);
        };
        // Narrow zones need company to cover all planes.
        let planes = self.config().geometry().planes;
        let side_by_side = planes.checked_div(self.config().settings().get(Key::ZonePlanes));
        let count = (bytes.div_ceil(layout.capacity))
            .next_multiple_of(side_by_side.unwrap_or(1))
            .clamp(1, self.spare_zones.end - self.spare_zones.start);
        self.zone_data = (bytes / count)
            .next_multiple_of(1 << 20)
            .min(layout.capacity);
        for zone in self.spare_zones.clone().take(count as usize) {
            self.write_in_order(zone * layout.size, self.zone_data)?;
            if self.zone_data < layout.capacity && count > 1 && layout.max_active > 0 {
                self.complete(Command::Zone(ZoneAction::Finish, zone * layout.size))?;
            }
        }
        self.spare_zones.start += count;
        Ok(count * self.zone_data)
    }

    /// Lets the drive finish all its background work.
    pub(super) fn idle(&mut self) {
        let mut last = None;
        loop {
            let due = self.drive.next_due();
            if due == Nanos::NEVER {
                break;
            }
            // Work that is still due then may only need more calls, or be waiting for the host.
            let step = (last == Some(due)).then(|| self.drive.stats());
            self.now = self.now.max(due);
            self.drive.advance(self.now);
            if step.is_some_and(|before| before == self.drive.stats()) {
                break;
            }
            last = Some(due);
        }
        self.now = self.now + PAUSE;
    }

    /// Puts all data on the flash, and lets the drive go idle.
    pub(super) fn settle(&mut self) -> Result<()> {
        self.now = self.drive.control(Control::Settle, self.now)?.max(self.now);
        self.idle();
        Ok(())
    }

    /// Resets the zones that jobs have, which are then theirs no more.
    pub(super) fn release_zones(&mut self) -> Result<()> {
        let size = self.config().zones().map_or(0, |layout| layout.size);
        for zone in std::mem::take(&mut self.held_zones) {
            self.complete(Command::Zone(ZoneAction::Reset, zone * size))?;
        }
        Ok(())
    }

    /// An empty zone that no job has.
    pub(super) fn take_zone(&mut self) -> Result<u64> {
        let count = self.spare_zones.end - self.spare_zones.start;
        ensure!(
            (self.held_zones.len() as u64) < count,
            "the drive has too few zones for the jobs"
        );
        loop {
            let index = self.spare_zones.start + self.zones_taken % count;
            self.zones_taken += 1;
            if !self.held_zones.contains(&index) {
                let zone = self.drive.zone(index).context("the zone is missing")?;
                if zone.condition != Condition::Empty {
                    self.submit(Command::Zone(ZoneAction::Reset, zone.start))?;
                }
                self.held_zones.push(index);
                return Ok(index);
            }
        }
    }

    fn next_in_zone(&mut self, job: &mut Job, appends: bool) -> Result<Command> {
        let held = job.zone.and_then(|index| self.drive.zone(index));
        let zone = match held.filter(|zone| zone.condition != Condition::Full) {
            Some(zone) => zone,
            None => {
                self.held_zones.retain(|&zone| Some(zone) != job.zone);
                let index = *job.zone.insert(self.take_zone()?);
                self.drive.zone(index).context("the zone is missing")?
            }
        };
        // The last write of a zone is short, so that the zone needs no finish.
        let len = job.bs.min(zone.start + zone.capacity - zone.write_pointer);
        let extent = |offset| Extent { offset, len };
        Ok(match appends {
            true => Command::Append(extent(zone.start)),
            false => Command::Write(extent(zone.write_pointer)),
        })
    }

    /// Where the drive has `len` bytes from `offset` of what was filled, moved back into one zone.
    fn locate(&self, offset: u64, len: u64) -> Extent {
        let offset = self.config().zones().map_or(offset, |layout| {
            let within = (offset % self.zone_data).min(self.zone_data.saturating_sub(len));
            (layout.conventional + offset / self.zone_data) * layout.size + within
        });
        Extent { offset, len }
    }

    fn next_command(&mut self, job: &mut Job) -> Result<Command> {
        let offset = match job.access.clone() {
            Access::Zone { appends } => return self.next_in_zone(job, appends),
            Access::Read(range) | Access::Write(range) => job.next_in_order(&range),
            Access::RandRead(range) | Access::RandWrite(range) | Access::Mixed(range, _) => {
                let places = ((range.end - range.start) / job.bs).max(1);
                range.start + self.random.u64(..places) * job.bs
            }
        };
        let extent = self.locate(offset, job.bs);
        let reads = match job.access {
            Access::Mixed(_, share) => self.random.f64() < share,
            _ => matches!(job.access, Access::Read(_) | Access::RandRead(_)),
        };
        Ok(match reads {
            true => Command::Read(extent),
            false => Command::Write(extent),
        })
    }

    /// Runs `jobs` for `warm_up` requests, and then counts until it has `enough`. Waits for them all.
    pub(super) fn run(
        &mut self,
        jobs: &mut [Job],
        warm_up: u64,
        enough: impl Fn(&Counted) -> bool,
    ) -> Result<Counted> {
        let start = self.now;
        // Jobs at one rate take turns.
        let mut due = Vec::from_iter(
            jobs.iter()
                .enumerate()
                .map(|(index, job)| job.interval * index as f64 / jobs.len() as f64),
        );
        let at = |due: f64| Nanos(start.0 + due as u64);
        let mut ready =
            BinaryHeap::from_iter((0..jobs.len()).map(|job| Reverse((at(due[job]), job))));
        let mut in_flight = vec![BinaryHeap::new(); jobs.len()];
        let (mut counted, mut first, mut end) = (Counted::default(), start, start);

        for number in 0.. {
            if number >= warm_up && enough(&counted) {
                break;
            }
            if number % STRIDE == 0 {
                signals::check()?;
            }
            let mut next = ready.peek_mut().context("there is no job")?;
            let Reverse((now, index)) = *next;
            let (job, in_flight) = (&mut jobs[index], &mut in_flight[index]);
            self.now = now;
            if number == warm_up {
                self.drive.advance(now);
                self.work = self.work();
                self.drive.reset_stats();
                first = now;
            }
            let command = self.next_command(job)?;
            let finish = self.submit(command)?.max(now);
            end = end.max(finish);
            if number >= warm_up {
                let latencies = match matches!(command, Command::Read(_)) {
                    true => &mut counted.reads,
                    false => &mut counted.writes,
                };
                latencies.push(finish.0 - now.0);
            }

            in_flight.push(Reverse(finish));
            let is_full = in_flight.len() >= job.depth as usize;
            let freed = is_full.then(|| in_flight.pop()).flatten();
            due[index] += job.interval;
            let free = freed.map_or(now, |Reverse(finish)| finish.max(now));
            *next = Reverse((free.max(at(due[index])), index));
        }

        counted.nanos = self.now.0 - first.0;
        if !counted.writes.is_empty() {
            let stats = self.drive.stats();
            let [programmed, written] =
                [Stat::FlashBytesProgrammed, Stat::HostBytesWritten].map(|stat| stats.get(stat));
            counted.write_amplification = Some(programmed as f64 / written as f64);
        }
        self.now = end;
        Ok(counted)
    }
}
