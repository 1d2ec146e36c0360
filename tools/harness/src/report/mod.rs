// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures of a drive: as numbers, a table, JSON or a web page.

pub(crate) mod html;
mod jobs;
mod json;
mod power;
mod table;
mod worn_out;

pub use html::{html, html_with_jobs};
pub(crate) use jobs::JobTally;
pub use jobs::{job_table, JobReport, JobRequests};
pub use power::Power;
pub use table::table;
pub use worn_out::WornOut;

use crate::{Device, Snapshot};
use flashbed_ftl::{
    settings::{Key, Settings},
    stats::{Stat, Stats, StreamBytes},
};
use serde_json::Value;
use std::time::Duration;

/// What a drive did during a workload, a replay or any other stretch of time.
pub struct Report {
    /// `None` for a simulated drive.
    pub device: Option<String>,
    /// All of its settings.
    pub settings: Settings,
    /// What it counted.
    pub counted: Snapshot,
    /// The time that rates are taken over.
    pub elapsed: Duration,
    /// How many bytes were read and found right, if that was asked for.
    pub verified: Option<u64>,
    /// What was replayed.
    pub trace: Option<Value>,
    /// Why the figures may mislead.
    pub warnings: Vec<String>,
}

/// 0 where there is nothing to divide by, so that a figure is always a number.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if denominator > 0.0 {
        numerator / denominator
    } else {
        0.0
    }
}

fn amplification(stream: &StreamBytes) -> f64 {
    ratio(stream.programmed as f64, stream.written as f64)
}

/// The mean and the standard deviation of the blocks' erases.
pub fn wear_of(stats: &Stats) -> (f64, f64) {
    let per_block = |stat| ratio(stats.get(stat) as f64, stats.get(Stat::Blocks) as f64);
    let mean = per_block(Stat::WearSum);
    let variance = per_block(Stat::WearSumOfSquares) - mean * mean;
    (mean, variance.max(0.0).sqrt())
}

impl Report {
    /// Without a trace or warnings.
    pub fn new(
        device: Option<&Device>,
        settings: &Settings,
        counted: Snapshot,
        elapsed: Duration,
    ) -> Self {
        let device = device.map(|device| device.name.clone());
        Self {
            device,
            settings: settings.clone(),
            counted,
            elapsed,
            verified: None,
            trace: None,
            warnings: Vec::new(),
        }
    }

    /// What tells it from the others that it is shown with.
    pub fn label(&self) -> String {
        let ftl = self.settings.value(Key::Ftl);
        self.device
            .as_ref()
            .map_or(ftl.to_string(), |device| format!("{device} ({ftl})"))
    }

    /// Each with the label of the drive.
    pub fn labelled_warnings(&self) -> impl Iterator<Item = String> + '_ {
        self.warnings
            .iter()
            .map(|warning| format!("warning: {}: {warning}", self.label()))
    }

    /// The percentage of the planes' time for host reads, host writes, copy reads, copy writes and
    /// erases. The rest is idle.
    pub fn plane_shares(&self) -> [f64; 5] {
        let [read, program, copy_read, copy_program, erase] = [
            Stat::PlanesReadNs,
            Stat::PlanesProgramNs,
            Stat::PlanesCopyReadNs,
            Stat::PlanesCopyProgramNs,
            Stat::PlanesEraseNs,
        ]
        .map(|stat| self.get(stat) as f64);
        let times = [
            (read - copy_read).max(0.0),
            program - copy_program,
            copy_read,
            copy_program,
            erase,
        ];
        // Erases may outlast the last request, and a device without delay runs ahead of the clock.
        let all = (self.elapsed.as_nanos() as f64 * self.settings.get(Key::Planes) as f64)
            .max(times.iter().sum());
        times.map(|time| 100.0 * ratio(time, all))
    }

    /// One counter or level.
    pub fn get(&self, stat: Stat) -> u64 {
        self.counted.stats.get(stat)
    }

    /// The hit rate.
    pub fn percent(&self, hits: Stat, misses: Stat) -> f64 {
        let (hits, misses) = (self.get(hits) as f64, self.get(misses) as f64);
        100.0 * ratio(hits, hits + misses)
    }

    fn per_second(&self, stats: &[Stat]) -> f64 {
        let sum: f64 = stats.iter().map(|&stat| self.get(stat) as f64).sum();
        ratio(sum, self.elapsed.as_secs_f64())
    }

    /// Reads, writes and trims in a second.
    pub fn iops(&self) -> f64 {
        self.per_second(&[
            Stat::HostReads,
            Stat::HostWrites,
            Stat::HostDiscards,
            Stat::HostWriteZeroes,
        ])
    }

    /// What the host read and wrote, in millions of bytes a second.
    pub fn mb_per_s(&self) -> f64 {
        self.per_second(&[Stat::HostBytesRead, Stat::HostBytesWritten]) / 1e6
    }

    /// The bytes programmed to flash, for each that the host wrote.
    pub fn write_amplification(&self) -> f64 {
        ratio(
            self.get(Stat::FlashBytesProgrammed) as f64,
            self.get(Stat::HostBytesWritten) as f64,
        )
    }

    /// The mean and the standard deviation of the blocks' erases.
    pub fn wear(&self) -> (f64, f64) {
        wear_of(&self.counted.stats)
    }
}
