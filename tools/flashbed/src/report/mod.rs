// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures that `stats`, `run` and `replay` print.

mod json;
mod table;

pub(crate) use table::table;

use crate::{
    kernel::Device,
    output::{self, Format},
    snapshot::Snapshot,
};
use anyhow::Result;
use flashbed_ftl::{
    settings::{Key, Settings},
    stats::{Stat, Stats, StreamBytes},
};
use serde_json::Value;
use std::time::Duration;

pub(crate) struct Report {
    /// `None` for a simulated drive.
    pub(crate) device: Option<String>,
    pub(crate) settings: Settings,
    pub(crate) counted: Snapshot,
    /// The time that rates are taken over.
    pub(crate) elapsed: Duration,
    /// How many bytes were read and found right, if that was asked for.
    pub(crate) verified: Option<u64>,
    /// What was replayed.
    pub(crate) trace: Option<Value>,
    pub(crate) warnings: Vec<String>,
}

/// What planes spend their time on, apart from waiting.
pub(crate) const ACTIVITIES: [&str; 5] = [
    "host reads",
    "host writes",
    "copy reads",
    "copy writes",
    "erases",
];

/// With at least three digits that count.
pub(crate) fn rounded(number: f64) -> String {
    let decimals = if number != 0.0 {
        (2.0 - number.abs().log10().floor()).clamp(0.0, 6.0)
    } else {
        0.0
    };
    format!("{number:.*}", decimals as usize)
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
pub(crate) fn wear_of(stats: &Stats) -> (f64, f64) {
    let per_block = |stat| ratio(stats.get(stat) as f64, stats.get(Stat::Blocks) as f64);
    let mean = per_block(Stat::WearSum);
    let variance = per_block(Stat::WearSumOfSquares) - mean * mean;
    (mean, variance.max(0.0).sqrt())
}

impl Report {
    pub(crate) fn new(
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
    pub(crate) fn label(&self) -> String {
        let ftl = self.settings.value(Key::Ftl);
        self.device
            .as_ref()
            .map_or(ftl.to_string(), |device| format!("{device} ({ftl})"))
    }

    pub(crate) fn labelled_warnings(&self) -> impl Iterator<Item = String> + '_ {
        self.warnings
            .iter()
            .map(|warning| format!("warning: {}: {warning}", self.label()))
    }

    /// The percentage of the planes' time for each of [`ACTIVITIES`]. The rest is idle.
    pub(crate) fn plane_shares(&self) -> [f64; 5] {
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

    pub(crate) fn get(&self, stat: Stat) -> u64 {
        self.counted.stats.get(stat)
    }

    /// Of both together.
    pub(crate) fn percent(&self, hits: Stat, misses: Stat) -> f64 {
        100.0
            * ratio(
                self.get(hits) as f64,
                self.get(hits) as f64 + self.get(misses) as f64,
            )
    }

    fn per_second(&self, stats: &[Stat]) -> f64 {
        let sum: f64 = stats.iter().map(|&stat| self.get(stat) as f64).sum();
        ratio(sum, self.elapsed.as_secs_f64())
    }

    pub(crate) fn iops(&self) -> f64 {
        self.per_second(&[
            Stat::HostReads,
            Stat::HostWrites,
            Stat::HostDiscards,
            Stat::HostWriteZeroes,
        ])
    }

    pub(crate) fn mb_per_s(&self) -> f64 {
        self.per_second(&[Stat::HostBytesRead, Stat::HostBytesWritten]) / 1e6
    }

    pub(crate) fn write_amplification(&self) -> f64 {
        ratio(
            self.get(Stat::FlashBytesProgrammed) as f64,
            self.get(Stat::HostBytesWritten) as f64,
        )
    }

    pub(crate) fn wear(&self) -> (f64, f64) {
        wear_of(&self.counted.stats)
    }
}

/// Prints a column for each report. In JSON, one is an object and several are an array.
pub(crate) fn print(reports: &[Report], format: Format) -> Result<()> {
    match (format, reports) {
        (Format::Json, [report]) => output::json(&report.to_json()),
        (Format::Json, _) => output::json(&reports.iter().map(Report::to_json).collect()),
        (Format::Table, _) => output::table(table(reports)),
    }
}
