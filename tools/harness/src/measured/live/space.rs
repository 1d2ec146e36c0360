// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The space that writes go to, on a drive with or without zones.

use super::{
    disk::Disk,
    zones::{Zone, Zones},
};
use anyhow::Result;
use std::ops::Range;

/// Without zones, so much at most is written in short runs, and discarded between them.
const MAX_WORKING_BYTES: u64 = 64 << 30;

pub(super) struct Space<'a> {
    disk: &'a Disk,
    /// The zones, or one range.
    ranges: Vec<Range<u64>>,
}

impl<'a> Space<'a> {
    pub(super) fn of(disk: &'a Disk) -> Self {
        let ranges = match &disk.zones {
            Some(zones) => zones.sequential.iter().map(Zone::room).collect(),
            None => Vec::from_iter(Some(0..MAX_WORKING_BYTES.min(disk.capacity >> 20 << 20))),
        };
        Self { disk, ranges }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.ranges
            .iter()
            .map(|range| range.end - range.start)
            .sum()
    }

    /// The most jobs that can write in order at once.
    pub(super) fn max_jobs(&self) -> u32 {
        let limits =
            ["queue/max_open_zones", "queue/max_active_zones"].map(|name| self.disk.number(name));
        let limits = limits.into_iter().flatten().filter(|&limit| limit > 0);
        limits.fold(self.ranges.len() as u64, u64::min) as u32
    }

    /// The ranges of one of so many `jobs`.
    pub(super) fn share(&self, job: u32, jobs: u32) -> Vec<Range<u64>> {
        self.ranges
            .iter()
            .skip(job as usize)
            .step_by(jobs as usize)
            .cloned()
            .collect()
    }

    /// The first `bytes`, in whole zones, and the rest.
    pub(super) fn split(&self, bytes: u64) -> (Vec<Range<u64>>, Vec<Range<u64>>) {
        let first = &self.ranges[0];
        if self.disk.zones.is_none() {
            return (
                Vec::from_iter(Some(0..bytes)),
                Vec::from_iter(Some(bytes..first.end)),
            );
        }
        let zones = bytes.div_ceil(first.end - first.start) as usize;
        let (head, rest) = self.ranges.split_at(zones.min(self.ranges.len()));
        (head.into(), rest.into())
    }

    /// Takes the data out of the whole drive. Returns whether it can do that.
    pub(super) fn empty_drive(&self) -> Result<bool> {
        self.empty_up_to(self.disk.capacity / self.disk.block * self.disk.block)
    }

    /// The same for what has been written since.
    pub(super) fn empty(&self) -> Result<bool> {
        self.empty_up_to(self.ranges[0].end)
    }

    fn empty_up_to(&self, end: u64) -> Result<bool> {
        self.disk.flush()?;
        let is_empty = match self.disk.zones {
            Some(_) => Zones::reset_all(&self.disk.file).map(|()| true)?,
            None => self.disk.discard(&(0..end))?,
        };
        self.disk.flush().map(|()| is_empty)
    }
}
