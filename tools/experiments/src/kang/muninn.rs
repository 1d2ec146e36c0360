// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figures 5.6 to 5.8, with a 256th of the pairs, in three rows.

use super::pareto;
use crate::row::{
    Job,
    Published::{Nothing, Number, Trend},
    Rows,
};
use anyhow::Result;
use fastrand::Rng;
use flashbed_client::{Emulator, KeyValue, Version};
use flashbed_ftl::stats::Stat;

const PAIRS: u64 = 50_000_000 / 256;
const LOOKUPS: u64 = 20_000;
/// With its key of 8 bytes and its header, a pair is 1 KiB.
const VALUE: [u8; 1004] = [1; 1004];

#[derive(Clone, Copy, Debug)]
enum Keys {
    Sequential,
    Random,
    Pareto,
}

/// With the hashes that have a filter each, and those behind the overflow filter.
#[derive(Clone, Copy, Debug)]
struct Muninn(Keys, u8, u8);

impl Job for Muninn {
    /// The share of the sealed segments that is used, the writes for an insert, the RAM for one, and the reads
    /// for a look-up. Nothing is merged.
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let Self(keys, filters, overflow) = *self;
        let device = Emulator::with_settings(&format!("ftl=muninn capacity=2g muninn_rows=3 muninn_filters={filters} muninn_overflow={overflow}"))?;
        let (mut channel, mut rng) = (device.channel(), Rng::with_seed(seed));
        let key = |index| match keys {
            Keys::Sequential => index,
            Keys::Random => rng.u64(..),
            Keys::Pareto => pareto(&mut rng, 50_000_000),
        };
        let keys = Vec::from_iter((0..PAIRS).map(key).map(u64::to_le_bytes));
        keys.iter()
            .try_for_each(|key| channel.put(key, &VALUE).map(drop))?;
        (0..LOOKUPS).try_for_each(|_| {
            channel
                .get(&keys[rng.usize(..keys.len())], Version::default())
                .map(drop)
        })?;
        let stats = device.counters().stats;
        let get = |stat| stats.get(stat) as f64;
        let sealed = get(Stat::KvBytesSealed) / 1024.0;
        Ok(vec![
            100.0 * sealed / 1024.0 / get(Stat::SegmentsWritten),
            get(Stat::FlashPrograms) / sealed,
            get(Stat::MapBytes) / sealed,
            get(Stat::FlashReads) / LOOKUPS as f64,
        ])
    }
}

pub(crate) fn add(rows: &mut Rows) {
    for (name, keys, used) in [
        ("sequential", Keys::Sequential, 92.0),
        ("random", Keys::Random, 94.1),
        ("Pareto", Keys::Pareto, 65.2),
    ] {
        let figures = [
            (0, "segment used, %", Number(used)),
            (1, "flash writes an insert", Number(0.26)),
            (2, "bytes of RAM a key", Number(2.5)),
            (3, "flash reads a look-up", Number(1.5)),
        ];
        let label = format!("{name}, 7 filters and overflow");
        rows.add_each(&label, Muninn(keys, 7, 16), &figures);
    }
    for (name, filters, overflow) in [
        ("8 filters", 8, 0),
        ("16 filters", 16, 0),
        ("15 filters and overflow", 15, 16),
    ] {
        let used = match overflow {
            0 => Trend("less than with overflow"),
            _ => Nothing,
        };
        let figures = [
            (0, "segment used, %", used),
            (3, "flash reads a look-up", Trend("under 2")),
        ];
        let job = Muninn(Keys::Random, filters, overflow);
        rows.add_each(&format!("random, {name}"), job, &figures);
    }
}
