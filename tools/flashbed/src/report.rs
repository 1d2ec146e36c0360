// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures that `stats`, `run` and `replay` print.

use crate::{
    kernel::Device,
    lateness::Lateness,
    output::{self, bytes, Format},
    settings,
    snapshot::{Latencies, Snapshot},
};
use anyhow::Result;
use flashbed_ftl::{
    settings::{Key, Settings},
    stats::{Stat, Stats, StreamBytes},
};
use serde_json::{json, Value};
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

    fn health(&self, mean_wear: f64) -> String {
        let state = match (self.get(Stat::PowerOn), self.get(Stat::HealthReadOnly)) {
            (0, _) => "no power",
            (_, 0) => "good",
            _ => "read-only",
        };
        let used = 100.0 * mean_wear / self.settings.get(Key::Endurance) as f64;
        format!(
            "{state}, {used:.0}% used, {} bad, {} spare",
            self.get(Stat::HealthBadBlocks),
            self.get(Stat::HealthSpareBlocks)
        )
    }

    pub(crate) fn to_json(&self) -> Value {
        let get = |stat| self.get(stat);
        let latency = |of: &Latencies| json!({"mean": of.mean(), "p50": of.percentile(50), "p99": of.percentile(99), "max": of.max()});
        let (mean, stddev) = self.wear();
        let mut report = json!({
            "device": self.device,
            "ftl": self.settings.value(Key::Ftl).choice(),
            "iops": self.iops(),
            "mb_per_s": self.mb_per_s(),
            "elapsed_s": self.elapsed.as_secs_f64(),
            "write_amplification": self.write_amplification(),
            "map_bytes": get(Stat::MapBytes),
            "ram_bytes": get(Stat::RamBytes),
            "latency_us": {"read": latency(&self.counted.reads), "write": latency(&self.counted.writes)},
            "wear": {"min": get(Stat::WearMin), "max": get(Stat::WearMax), "mean": mean, "stddev": stddev},
        });
        // The name in sysfs is the group, an underscore and the key.
        let is_grouped = |stat: Stat| {
            stat.is_counter() && stat != Stat::ElapsedNs
                || [
                    "nameless", "health", "power", "cache", "slc", "zones", "objects", "kv",
                    "nvram",
                ]
                .iter()
                .any(|group| stat.name().starts_with(group))
        };
        for &stat in Stat::ALL.iter().filter(|&&stat| is_grouped(stat)) {
            if let Some((group, key)) = stat.name().split_once('_') {
                report[group][key] = get(stat).into();
            }
        }
        if !self.counted.streams.is_empty() {
            report["streams"] = Value::from_iter((0..).zip(&self.counted.streams).map(|(stream, bytes): (u8, _)| {
                json!({"stream": stream, "bytes_written": bytes.written, "bytes_programmed": bytes.programmed, "write_amplification": amplification(bytes)})
            }));
        }
        if let Some(verified) = self.verified {
            report["verified_bytes"] = verified.into();
        }
        if self.counted.pointer_bytes > 0 {
            report["nameless"]["pointer_bytes"] = self.counted.pointer_bytes.into();
        }
        if let Some(lateness) = self.counted.lateness {
            report["lateness"] = lateness.to_json();
        }
        if let Some(trace) = &self.trace {
            report["trace"] = trace.clone();
        }
        report["warnings"] = self.warnings.clone().into();
        report["settings"] = settings::to_json(&self.settings);
        report
    }

    /// Each row's label, and its text unless there is nothing to say.
    fn rows(&self) -> Vec<(&'static str, Option<String>)> {
        let get = |stat| self.get(stat);
        let setting = |key| self.settings.value(key);
        let latency = |of: &Latencies| {
            let (mean, p50, p99, max) = (of.mean(), of.percentile(50), of.percentile(99), of.max());
            (of.count() > 0).then(|| format!("{mean:.0} / {p50:.0} / {p99:.0} / {max:.0}"))
        };
        let traffic = |requests: u64, size| {
            (requests > 0).then(|| format!("{requests} ({})", bytes(get(size))))
        };
        let counts = |stats: &[Stat]| {
            let texts = Vec::from_iter(stats.iter().map(|&stat| get(stat).to_string()));
            stats
                .iter()
                .any(|&stat| get(stat) > 0)
                .then(|| texts.join(" / "))
        };
        let (mean, stddev) = self.wear();
        let wear = format!(
            "{} / {mean:.2} / {} / {stddev:.2}",
            get(Stat::WearMin),
            get(Stat::WearMax)
        );
        let (ftl, capacity, spare) = (
            setting(Key::Ftl),
            setting(Key::Capacity),
            setting(Key::SparePercent),
        );
        let used = (0..)
            .zip(&self.counted.streams)
            .filter(|(_, bytes)| bytes.written > 0);
        let streams = Vec::from_iter(
            used.map(|(stream, bytes): (u8, _)| format!("{stream}: {:.2}", amplification(bytes))),
        );
        let amplification = format!("{:.2}", self.write_amplification());
        let discards = get(Stat::HostDiscards) + get(Stat::HostWriteZeroes);
        vec![
            (
                "device",
                Some(self.device.as_deref().unwrap_or("simulated").into()),
            ),
            ("FTL", Some(format!("{ftl}, {capacity} + {spare}%"))),
            ("IOPS", Some(rounded(self.iops()))),
            ("MB/s", Some(rounded(self.mb_per_s()))),
            (
                "read µs: mean / p50 / p99 / max",
                latency(&self.counted.reads),
            ),
            (
                "write µs: mean / p50 / p99 / max",
                latency(&self.counted.writes),
            ),
            (
                "late µs: mean / max",
                self.counted.lateness.and_then(Lateness::to_text),
            ),
            (
                "write amplification",
                (get(Stat::HostBytesWritten) > 0).then_some(amplification),
            ),
            (
                "of each stream",
                (!streams.is_empty()).then(|| streams.join(", ")),
            ),
            ("map size", Some(bytes(get(Stat::MapBytes)))),
            (
                "host reads",
                traffic(get(Stat::HostReads), Stat::HostBytesRead),
            ),
            (
                "host writes",
                traffic(get(Stat::HostWrites), Stat::HostBytesWritten),
            ),
            ("host discards", traffic(discards, Stat::HostBytesDiscarded)),
            ("host flushes", counts(&[Stat::HostFlushes])),
            ("failed requests", counts(&[Stat::HostErrors])),
            (
                "flash reads / programs / erases",
                counts(&[Stat::FlashReads, Stat::FlashPrograms, Stat::FlashErases]),
            ),
            (
                "blocks cleaned / units moved",
                counts(&[Stat::GcVictims, Stat::GcUnitsMoved]),
            ),
            ("blocks cleaned while idle", counts(&[Stat::GcIdleVictims])),
            (
                "SLC pages programmed / units folded",
                counts(&[Stat::SlcPrograms, Stat::SlcUnitsFolded]),
            ),
            (
                "suspends / multi-plane operations",
                counts(&[Stat::FlashSuspends, Stat::FlashMultiPlane]),
            ),
            (
                "zone appends / resets / finishes",
                counts(&[Stat::ZonesAppends, Stat::ZonesResets, Stat::ZonesFinishes]),
            ),
            (
                "zones open / active",
                counts(&[Stat::ZonesOpen, Stat::ZonesActive]),
            ),
            ("segments written", counts(&[Stat::SegmentsWritten])),
            (
                "units of objects: repaired / lost",
                counts(&[Stat::ObjectsRepairs, Stat::ObjectsLosses]),
            ),
            (
                "NVRAM lines: written / moved / most worn",
                counts(&[
                    Stat::NvramLinesWritten,
                    Stat::NvramLinesMoved,
                    Stat::NvramWearMax,
                ]),
            ),
            (
                "merges: switch / partial / full",
                counts(&[Stat::MergesSwitch, Stat::MergesPartial, Stat::MergesFull]),
            ),
            (
                "kept in the log: units / blocks",
                counts(&[Stat::LogUnitsKept, Stat::LogBlocksKept]),
            ),
            (
                "map hits / misses",
                counts(&[Stat::MapHits, Stat::MapMisses]),
            ),
            (
                "map pages read / programmed",
                counts(&[Stat::MapReads, Stat::MapPrograms]),
            ),
            (
                "cache hits / misses",
                counts(&[Stat::CacheHits, Stat::CacheMisses]),
            ),
            (
                "cached data",
                Some(get(Stat::CacheBytes))
                    .filter(|&size| size > 0)
                    .map(bytes),
            ),
            (
                "wear swaps / units moved",
                counts(&[Stat::WearSwaps, Stat::WearUnitsMoved]),
            ),
            (
                "nameless writes / migrations / wasted",
                counts(&[
                    Stat::NamelessWrites,
                    Stat::NamelessMigrations,
                    Stat::NamelessWastedPages,
                ]),
            ),
            (
                "remap table at its largest",
                Some(get(Stat::NamelessRemapBytes))
                    .filter(|&size| size > 0)
                    .map(bytes),
            ),
            (
                "pointers written for migrations",
                Some(self.counted.pointer_bytes)
                    .filter(|&size| size > 0)
                    .map(bytes),
            ),
            ("wear: min / mean / max / stddev", Some(wear)),
            ("health", Some(self.health(mean))),
            (
                "failed programs / erases / worn out",
                counts(&[
                    Stat::FaultsPrograms,
                    Stat::FaultsErases,
                    Stat::FaultsWornOut,
                ]),
            ),
            (
                "failed reads / bit flips / spikes",
                counts(&[Stat::FaultsReads, Stat::FaultsBitFlips, Stat::FaultsSpikes]),
            ),
            ("power cuts", counts(&[Stat::PowerCuts])),
            (
                "last recovery",
                Some(get(Stat::PowerRecoveryNs))
                    .filter(|&ns| ns > 0)
                    .map(|ns| format!("{} ms", rounded(ns as f64 / 1e6))),
            ),
            ("RAM held", Some(bytes(get(Stat::RamBytes)))),
            ("verified", self.verified.map(bytes)),
        ]
    }
}

/// A row for each figure that any of `reports` has: its label, and a cell for each.
pub(crate) fn table(reports: &[Report]) -> Vec<Vec<String>> {
    let columns = Vec::from_iter(reports.iter().map(Report::rows));
    let labels = columns
        .first()
        .into_iter()
        .flatten()
        .map(|(label, _)| label);
    let rows = labels.enumerate().filter_map(|(row, label)| {
        let cells = columns.iter().map(|column| column[row].1.as_deref());
        let is_empty = cells.clone().all(|cell| cell.is_none());
        let texts = [*label]
            .into_iter()
            .chain(cells.map(|cell| cell.unwrap_or("-")));
        (!is_empty).then(|| texts.map(String::from).collect())
    });
    rows.collect()
}

/// Prints a column for each report. In JSON, one is an object and several are an array.
pub(crate) fn print(reports: &[Report], format: Format) -> Result<()> {
    match (format, reports) {
        (Format::Json, [report]) => output::json(&report.to_json()),
        (Format::Json, _) => output::json(&reports.iter().map(Report::to_json).collect()),
        (Format::Table, _) => output::table(table(reports)),
    }
}
