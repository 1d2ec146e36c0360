// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Counts and times the host's requests.

use super::Command;
use crate::model::{
    error::Result,
    latency::Histogram,
    memory::{Memory, Platform},
    stats::{Stat, Stats},
    types::Nanos,
};

pub(super) struct Meter<P: Platform> {
    stats: Stats,
    pub(super) reads: Histogram<P>,
    pub(super) writes: Histogram<P>,
    first_arrival: Option<Nanos>,
    last_finish: Nanos,
}

impl<P: Platform> Meter<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            stats: Stats::default(),
            reads: Histogram::new(memory)?,
            writes: Histogram::new(memory)?,
            first_arrival: None,
            last_finish: Nanos(0),
        })
    }

    #[inline]
    pub(super) fn record(&mut self, command: Command, arrival: Nanos, finish: Nanos) {
        let (stats, latency) = (&mut self.stats, finish - arrival);
        match command {
            Command::Read(extent) => {
                stats.add(Stat::HostReads, 1);
                stats.add(Stat::HostBytesRead, extent.len);
                stats.add(Stat::HostReadNs, latency.0);
                self.reads.record(latency);
            }
            Command::Write(extent) | Command::WriteThrough(extent) => {
                stats.add(Stat::HostWrites, 1);
                stats.add(Stat::HostBytesWritten, extent.len);
                stats.add(Stat::HostWriteNs, latency.0);
                self.writes.record(latency);
            }
            Command::Discard(extent) => {
                stats.add(Stat::HostDiscards, 1);
                stats.add(Stat::HostBytesDiscarded, extent.len);
            }
            Command::WriteZeroes(extent) => {
                stats.add(Stat::HostWriteZeroes, 1);
                stats.add(Stat::HostBytesDiscarded, extent.len);
            }
            Command::Flush => stats.add(Stat::HostFlushes, 1),
        }
        self.record_time(arrival, finish);
    }

    /// Notes a request that moved no data.
    #[inline]
    pub(super) fn record_time(&mut self, arrival: Nanos, finish: Nanos) {
        self.first_arrival.get_or_insert(arrival);
        self.last_finish = self.last_finish.max(finish);
    }

    pub(super) fn count(&mut self, stat: Stat) {
        self.stats.add(stat, 1);
    }

    /// Adds the host's share to the device's statistics.
    pub(super) fn report(&self, stats: &mut Stats) {
        for &stat in Stat::ALL {
            stats.add(stat, self.stats.get(stat));
        }
        stats.set(
            Stat::ElapsedNs,
            self.first_arrival
                .map_or(0, |first| (self.last_finish - first).0),
        );
    }

    pub(super) fn reset(&mut self) {
        self.stats = Stats::default();
        self.reads.clear();
        self.writes.clear();
        self.first_arrival = None;
        self.last_finish = Nanos(0);
    }
}
