// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Times the host's commands as they end. The FTL cannot, since it does not wait for the device.

use crate::Counters;
use flashbed_ftl::{
    drive::commands::Effect,
    error::Result,
    heap::{Heap, Nothing},
    history::{self, History, Traffic},
    latency::Histogram,
    memory::Memory,
    stats::Stat,
    types::Nanos,
};
use std::{ops::Range, time::Duration};

pub(super) fn nanos(time: Duration) -> Nanos {
    Nanos(time.as_nanos() as u64)
}

pub(super) struct Meter {
    reads: Histogram<Heap<Nothing>>,
    writes: Histogram<Heap<Nothing>>,
    history: History<Vec<u64>>,
    /// The bytes programmed that the history has.
    programmed: u64,
    first_arrival: Option<Duration>,
    elapsed: Duration,
    /// Commands that the FTL took, and the device then failed.
    pub(super) errors: u64,
}

impl Meter {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            reads: Histogram::new(memory)?,
            writes: Histogram::new(memory)?,
            history: History(vec![0; history::WORDS]),
            programmed: 0,
            first_arrival: None,
            elapsed: Duration::ZERO,
            errors: 0,
        })
    }

    pub(super) fn arrive(&mut self, now: Duration) {
        self.first_arrival.get_or_insert(now);
    }

    /// Notes a command for so many `bytes`. By now the device has `programmed` so many.
    pub(super) fn record(
        &mut self,
        (effect, bytes): (Effect, u64),
        time: Range<Duration>,
        programmed: u64,
    ) {
        let mut traffic = Traffic {
            programmed: programmed - std::mem::replace(&mut self.programmed, programmed),
            ..Traffic::default()
        };
        match effect {
            Effect::Reads => {
                traffic.read = bytes;
                self.reads.record(nanos(time.end - time.start));
            }
            Effect::Writes => {
                traffic.written = bytes;
                self.writes.record(nanos(time.end - time.start));
            }
            _ => {}
        }
        let first = *self.first_arrival.get_or_insert(time.start);
        let end = time.end.saturating_sub(first);
        self.history.add(nanos(end), traffic);
        self.elapsed = self.elapsed.max(end);
    }

    /// Replaces the FTL's times.
    pub(super) fn report(&self, counters: &mut Counters) {
        counters.read_latencies = self.reads.buckets().into();
        counters.write_latencies = self.writes.buckets().into();
        counters.history = self.history.clone();
        let stats = &mut counters.stats;
        for (stat, histogram) in [
            (Stat::HostReadNs, &self.reads),
            (Stat::HostWriteNs, &self.writes),
        ] {
            let totals = histogram.buckets().iter().map(|bucket| bucket.total.0);
            stats.set(stat, totals.sum());
        }
        stats.set(Stat::ElapsedNs, nanos(self.elapsed).0);
        stats.set(Stat::HostErrors, stats.get(Stat::HostErrors) + self.errors);
    }

    pub(super) fn reset(&mut self) {
        self.reads.clear();
        self.writes.clear();
        self.history.0.fill(0);
        (self.programmed, self.errors) = (0, 0);
        (self.first_arrival, self.elapsed) = (None, Duration::ZERO);
    }
}
