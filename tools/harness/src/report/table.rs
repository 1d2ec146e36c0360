// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reports side by side, as the rows of a table.

use super::{amplification, Power, Report};
use crate::{
    text::{bytes, rounded},
    Latencies, Lateness,
};
use flashbed_ftl::{settings::Key, stats::Stat};

/// The bytes of NVRAM that wear together.
const LINE: u64 = 64;

/// `None` without requests.
pub(super) fn latency_text(of: &Latencies) -> Option<String> {
    let (mean, p50, p99, max) = (of.mean(), of.percentile(50), of.percentile(99), of.max());
    (of.count() > 0).then(|| format!("{mean:.0} / {p50:.0} / {p99:.0} / {max:.0}"))
}

impl Report {
    /// Its flash is not used.
    fn is_nvram(&self) -> bool {
        self.settings.value(Key::Ftl).choice() == Some("nvram")
    }

    fn health(&self) -> String {
        let state = match (self.get(Stat::PowerOn), self.get(Stat::HealthReadOnly)) {
            (0, _) => "no power",
            (_, 0) => "good",
            _ => "read-only",
        };
        let (wear, rest) = if self.is_nvram() {
            let lines = self.settings.get(Key::Capacity) / LINE;
            (
                self.get(Stat::NvramWearSum) as f64 / lines as f64,
                format!("{} lost", bytes(self.get(Stat::NvramLostBytes))),
            )
        } else {
            let (bad, spare) = (
                self.get(Stat::HealthBadBlocks),
                self.get(Stat::HealthSpareBlocks),
            );
            (self.wear().0, format!("{bad} bad, {spare} spare"))
        };
        let used = 100.0 * wear / self.settings.get(Key::Endurance) as f64;
        format!("{state}, {used:.0}% used, {rest}")
    }

    /// Each row's label, and its text unless there is nothing to say.
    fn rows(&self) -> Vec<(&'static str, Option<String>)> {
        let get = |stat| self.get(stat);
        let setting = |key| self.settings.value(key);
        let tail = |of: &Latencies| {
            let (p999, p9999) = (of.quantile(999, 1000), of.quantile(9999, 10_000));
            (of.count() > 0).then(|| format!("{p999:.0} / {p9999:.0}"))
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
        let (ftl, capacity) = (setting(Key::Ftl), setting(Key::Capacity));
        let spare = if self.is_nvram() {
            String::new()
        } else {
            format!(" + {}%", setting(Key::SparePercent))
        };
        let size = |size: u64| (size > 0).then(|| bytes(size));
        let used = (0..)
            .zip(&self.counted.streams)
            .filter(|(_, bytes)| bytes.written > 0);
        let streams = Vec::from_iter(
            used.map(|(stream, bytes): (u8, _)| format!("{stream}: {:.2}", amplification(bytes))),
        );
        let amplification = format!("{:.2}", self.write_amplification());
        let discards = get(Stat::HostDiscards) + get(Stat::HostWriteZeroes);
        let mut rows = vec![
            (
                "device",
                Some(self.device.as_deref().unwrap_or("simulated").into()),
            ),
            ("FTL", Some(format!("{ftl}, {capacity}{spare}"))),
            ("power", Power::of(&self.counted.stats).remark()),
            ("IOPS", Some(rounded(self.iops()))),
            ("MB/s", Some(rounded(self.mb_per_s()))),
            (
                "read µs: mean / p50 / p99 / max",
                latency_text(&self.counted.reads),
            ),
            ("read tail µs: p99.9 / p99.99", tail(&self.counted.reads)),
            (
                "write µs: mean / p50 / p99 / max",
                latency_text(&self.counted.writes),
            ),
            ("write tail µs: p99.9 / p99.99", tail(&self.counted.writes)),
            (
                "late µs: mean / max",
                self.counted.lateness.and_then(Lateness::to_text),
            ),
            (
                "write amplification",
                (get(Stat::HostBytesWritten) > 0 && !self.is_nvram()).then_some(amplification),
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
                "garbage collection: blocks / units moved",
                counts(&[Stat::GcVictims, Stat::GcUnitsMoved]),
            ),
            (
                "blocks collected while idle",
                counts(&[Stat::GcIdleVictims]),
            ),
            (
                "SLC pages programmed / units folded",
                counts(&[Stat::SlcPrograms, Stat::SlcUnitsFolded]),
            ),
            (
                "units remapped / shared",
                counts(&[Stat::HostUnitsRemapped, Stat::HostUnitsShared]),
            ),
            (
                "transactions committed / aborted",
                counts(&[Stat::TransactionsCommitted, Stat::TransactionsAborted]),
            ),
            (
                "atomic writes / barriers",
                counts(&[Stat::HostAtomicWrites, Stat::HostBarriers]),
            ),
            (
                "map journal pages programmed",
                counts(&[Stat::JournalPrograms]),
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
            (
                "zones read-only / offline",
                counts(&[Stat::ZonesReadOnly, Stat::ZonesOffline]),
            ),
            ("free for objects", size(get(Stat::ObjectsFreeBytes))),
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
            ("cached data", size(get(Stat::CacheBytes))),
            (
                "wear levelling: swaps / units moved",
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
                size(get(Stat::NamelessRemapBytes)),
            ),
            (
                "pointers written for migrations",
                size(self.counted.pointer_bytes),
            ),
            (
                "wear: min / mean / max / stddev",
                (!self.is_nvram()).then_some(wear),
            ),
            ("health", Some(self.health())),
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
            ("write errors", counts(&[Stat::FaultsWrites])),
            ("power cuts", counts(&[Stat::PowerCuts])),
            (
                "last recovery",
                Some(get(Stat::PowerRecoveryNs))
                    .filter(|&ns| ns > 0)
                    .map(|ns| format!("{} ms", rounded(ns as f64 / 1e6))),
            ),
            ("RAM held", Some(bytes(get(Stat::RamBytes)))),
            ("verified", self.verified.map(bytes)),
        ];
        let added = Stat::ALL.iter().filter(|stat| stat.is_extension());
        rows.extend(added.map(|&stat| (stat.name(), counts(&[stat]))));
        rows
    }
}

/// A row for each figure that any of `reports` has: its label, and a cell for each.
pub fn table(reports: &[Report]) -> Vec<Vec<String>> {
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
