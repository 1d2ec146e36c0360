// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A host that keeps so many requests in flight, for tests of time. It sends no data.

use crate::bench::{config, Faulty, MIB};
use flashbed_ftl::{
    drive::{Command, Control, Drive, Extent, NoData},
    settings::Key,
    stats::Stat,
    types::Nanos,
};
use std::{cmp::Reverse, collections::BinaryHeap};

pub(crate) struct Host {
    pub(crate) drive: Drive<Faulty>,
    pub(crate) now: Nanos,
    pub(crate) depth: usize,
    pub(crate) random: fastrand::Rng,
    in_flight: BinaryHeap<Reverse<Nanos>>,
}

impl Host {
    pub(crate) fn new(pairs: &str, depth: usize) -> Self {
        Self {
            drive: Drive::new(&config(pairs)).unwrap(),
            now: Nanos(0),
            depth,
            random: fastrand::Rng::with_seed(1),
            in_flight: BinaryHeap::new(),
        }
    }

    /// With its first `size` bytes on flash, and idle.
    pub(crate) fn filled(pairs: &str, depth: usize, size: u64) -> Self {
        let mut host = Self::new(pairs, depth);
        for offset in (0..size).step_by(MIB as usize) {
            host.send(Command::Write, offset, MIB.min(size - offset));
        }
        host.drain();
        host.now = host.drive.control(Control::Settle, host.now).unwrap();
        host.rest(1_000_000);
        host.start_counting();
        host
    }

    pub(crate) fn setting(&self, key: Key) -> u64 {
        self.drive.config().settings().get(key)
    }

    pub(crate) fn stat(&self, stat: Stat) -> u64 {
        self.drive.stats().get(stat)
    }

    /// Returns the latency, in nanoseconds.
    pub(crate) fn submit(&mut self, command: Command) -> u64 {
        if self.in_flight.len() >= self.depth {
            self.now = self.now.max(self.in_flight.pop().unwrap().0);
        }
        let finish = self.drive.submit(command, &mut NoData, self.now).unwrap();
        self.in_flight.push(Reverse(finish));
        (finish - self.now).0
    }

    pub(crate) fn send(&mut self, kind: fn(Extent) -> Command, offset: u64, len: u64) -> u64 {
        self.submit(kind(Extent { offset, len }))
    }

    /// Sends `len` bytes to a random place among the first `size`.
    pub(crate) fn scatter(&mut self, kind: fn(Extent) -> Command, size: u64, len: u64) -> u64 {
        let offset = self.random.u64(..size / len) * len;
        self.send(kind, offset, len)
    }

    pub(crate) fn drain(&mut self) {
        let finishes = self.in_flight.drain().map(|finish| finish.0);
        self.now = finishes.fold(self.now, Nanos::max);
    }

    pub(crate) fn rest(&mut self, us: u64) {
        self.drain();
        self.now = self.now + Nanos(us * 1000);
        self.drive.advance(self.now);
    }

    pub(crate) fn start_counting(&mut self) {
        self.drain();
        self.drive.reset_stats();
    }

    pub(crate) fn iops(&self) -> f64 {
        let requests = self.stat(Stat::HostReads) + self.stat(Stat::HostWrites);
        requests as f64 * 1e9 / self.stat(Stat::ElapsedNs) as f64
    }

    /// The time that all planes together have been given work for.
    pub(crate) fn plane_time(&self) -> u64 {
        let stats = self.drive.stats();
        let kinds = [
            Stat::PlanesReadNs,
            Stat::PlanesProgramNs,
            Stat::PlanesEraseNs,
        ];
        kinds.map(|stat| stats.get(stat)).iter().sum()
    }
}
