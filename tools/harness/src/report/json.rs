// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A report as JSON.

use super::{amplification, Report};
use crate::{settings, snapshot::Latencies};
use flashbed_ftl::{settings::Key, stats::Stat};
use serde_json::{json, Value};

pub(super) fn latency_json(of: &Latencies) -> Value {
    json!({
        "mean": of.mean(), "p50": of.percentile(50), "p99": of.percentile(99), "max": of.max(),
        "p999": of.quantile(999, 1000), "p9999": of.quantile(9999, 10_000),
    })
}

impl Report {
    /// What `flashbed run --json` prints.
    pub fn to_json(&self) -> Value {
        let get = |stat| self.get(stat);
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
            "latency_us": {"read": latency_json(&self.counted.reads), "write": latency_json(&self.counted.writes)},
            "wear": {"min": get(Stat::WearMin), "max": get(Stat::WearMax), "mean": mean, "stddev": stddev},
        });
        // The name in sysfs is the group, an underscore and the key.
        let is_grouped = |stat: Stat| {
            stat.is_counter() && stat != Stat::ElapsedNs
                || [
                    "flash",
                    "nameless",
                    "health",
                    "power",
                    "cache",
                    "slc",
                    "zones",
                    "objects",
                    "kv",
                    "nvram",
                    "transactions",
                    "journal",
                    "shared",
                ]
                .iter()
                .any(|group| stat.name().starts_with(group))
        };
        for &stat in Stat::ALL {
            if stat.is_extension() {
                report["extension"][stat.name()] = get(stat).into();
            } else if let Some((group, key)) =
                stat.name().split_once('_').filter(|_| is_grouped(stat))
            {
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
}
