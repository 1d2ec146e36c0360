// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Counts and times the host's requests.

use super::{
    lifetime::{Misplaced, LASTING},
    Command,
};
use crate::model::{
    history::{self, History, Traffic},
    latency::Histogram,
    prelude::*,
};

#[derive(Clone)]
pub(crate) struct Meter<P: Platform> {
    stats: Stats,
    pub(super) reads: Histogram<P>,
    pub(super) writes: Histogram<P>,
    pub(super) history: History<Array<P, u64>>,
    /// The bytes programmed that the history has.
    programmed: u64,
    /// While it is set, requests are parts of a larger one, and are not counted.
    pub(super) is_muted: bool,
    pub(super) latest_call: Option<Command>,
    first_arrival: Option<Nanos>,
    last_finish: Nanos,
    /// The same before the last reset.
    earlier_finish: Nanos,
    /// The [`LASTING`] counters of the whole drive, up to the last reset.
    pub(super) before_reset: [u64; LASTING.len()],
    pub(crate) misplaced: Misplaced,
}

impl<P: Platform> Meter<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            stats: Stats::default(),
            reads: Histogram::new(memory)?,
            writes: Histogram::new(memory)?,
            history: History(memory.array::<P, _>(history::WORDS as u64)?),
            programmed: 0,
            is_muted: false,
            latest_call: None,
            first_arrival: None,
            last_finish: Nanos(0),
            earlier_finish: Nanos(0),
            before_reset: [0; LASTING.len()],
            misplaced: Misplaced::NONE,
        })
    }

    /// Notes a request, or with `None` a command that is none. By now the flash has `programmed`.
    #[inline(always)]
    pub(super) fn record(
        &mut self,
        command: Option<Command>,
        arrival: Nanos,
        finish: Nanos,
        programmed: u64,
    ) {
        let (stats, latency) = (&mut self.stats, finish - arrival);
        let mut traffic = Traffic {
            programmed: programmed - self.programmed,
            ..Traffic::default()
        };
        match command {
            Some(Command::Read(extent)) => {
                traffic.read = extent.len;
                stats.add(Stat::HostReads, 1);
                stats.add(Stat::HostBytesRead, extent.len);
                stats.add(Stat::HostReadNs, latency.0);
                self.reads.record(latency);
            }
            Some(
                Command::Write(extent)
                | Command::WriteThrough(extent)
                | Command::AtomicWrite(extent)
                | Command::Append(extent),
            ) => {
                traffic.written = extent.len;
                stats.add(Stat::HostWrites, 1);
                stats.add(Stat::HostBytesWritten, extent.len);
                stats.add(Stat::HostWriteNs, latency.0);
                self.writes.record(latency);
            }
            Some(Command::Discard(extent)) => {
                stats.add(Stat::HostDiscards, 1);
                stats.add(Stat::HostBytesDiscarded, extent.len);
            }
            Some(Command::WriteZeroes(extent)) => {
                stats.add(Stat::HostWriteZeroes, 1);
                stats.add(Stat::HostBytesDiscarded, extent.len);
            }
            Some(Command::Flush) => stats.add(Stat::HostFlushes, 1),
            Some(Command::Zone(..)) | None => {}
        }
        let first = *self.first_arrival.get_or_insert(arrival);
        self.history.add(finish - first, traffic);
        self.programmed = programmed;
        self.last_finish = self.last_finish.max(finish);
    }

    /// Of all requests, whatever the resets.
    pub(super) fn latest_finish(&self) -> Nanos {
        self.last_finish.max(self.earlier_finish)
    }

    pub(crate) fn count(&mut self, stat: Stat) {
        self.stats.add(stat, 1);
    }

    pub(super) fn counted(&self, stat: Stat) -> u64 {
        self.stats.get(stat)
    }

    /// Adds the host's share to the device's statistics.
    pub(super) fn report(&self, stats: &mut Stats) {
        for &stat in Stat::ALL {
            stats.add(stat, self.stats.get(stat));
        }
        let first = self.first_arrival.unwrap_or(self.last_finish);
        stats.set(Stat::ElapsedNs, (self.last_finish - first).0);
    }

    pub(super) fn reset(&mut self) {
        self.stats = Stats::default();
        self.reads.clear();
        self.writes.clear();
        self.history.0.fill(0);
        self.programmed = 0;
        self.first_arrival = None;
        (self.earlier_finish, self.last_finish) = (self.latest_finish(), Nanos(0));
    }
}
