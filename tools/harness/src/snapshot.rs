// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a drive has counted, whether it is in the kernel or simulated.

use crate::lateness::Lateness;
use flashbed_client::Counters;
use flashbed_ftl::{
    history::History,
    latency::Bucket,
    stats::{Stats, StreamBytes},
    types::Nanos,
};

/// The counters, histograms and history of a drive at one moment.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The counters and levels.
    pub stats: Stats,
    /// The latencies of host reads.
    pub reads: Latencies,
    /// The latencies of host writes.
    pub writes: Latencies,
    /// The traffic over time.
    pub history: History<Vec<u64>>,
    /// The number of columns, then the erases in each cell.
    pub wear_map: Vec<u64>,
    /// For each placement stream, from 0.
    pub streams: Vec<StreamBytes>,
    /// What a nameless client wrote to keep up with migrations.
    pub pointer_bytes: u64,
    /// Only a kernel device has any.
    pub lateness: Option<Lateness>,
}

impl From<Counters> for Snapshot {
    fn from(counters: Counters) -> Self {
        Self {
            stats: counters.stats,
            reads: Latencies(counters.read_latencies),
            writes: Latencies(counters.write_latencies),
            history: counters.history,
            wear_map: counters.wear_map,
            streams: counters.streams,
            pointer_bytes: 0,
            lateness: None,
        }
    }
}

impl Snapshot {
    /// What has happened since `earlier`, but not when.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            stats: self.stats.since(&earlier.stats),
            reads: self.reads.since(&earlier.reads),
            writes: self.writes.since(&earlier.writes),
            wear_map: self.wear_map.clone(),
            streams: Vec::from_iter(self.streams.iter().zip(&earlier.streams).map(
                |(now, then)| StreamBytes {
                    written: now.written.saturating_sub(then.written),
                    programmed: now.programmed.saturating_sub(then.programmed),
                },
            )),
            lateness: self
                .lateness
                .zip(earlier.lateness)
                .map(|(now, then)| now.since(then)),
            ..Self::default()
        }
    }
}

/// A histogram, from the shortest latencies up. Its figures are microseconds, and 0 if it is empty.
#[derive(Clone, Default)]
pub struct Latencies(pub Vec<Bucket>);

impl Latencies {
    fn since(&self, earlier: &Self) -> Self {
        let change = |(now, then): (&Bucket, &Bucket)| {
            let (count, total) = (now.count.saturating_sub(then.count), now.total - then.total);
            // The longest is known only if it is new. The mean stands in, from the same bucket.
            let max = if now.max > then.max {
                now.max
            } else {
                Nanos(total.0 / count.max(1))
            };
            Bucket { count, total, max }
        };
        Self(self.0.iter().zip(&earlier.0).map(change).collect())
    }

    /// How many requests it holds.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|bucket| bucket.count).sum()
    }

    /// The mean latency.
    pub fn mean(&self) -> f64 {
        let total: f64 = self.0.iter().map(|bucket| bucket.total.0 as f64).sum();
        total / self.count().max(1) as f64 / 1e3
    }

    /// The mean of the bucket that the percentile falls into, so exact where latencies repeat.
    pub fn percentile(&self, percent: u64) -> f64 {
        self.quantile(percent, 100)
    }

    /// The same for any share of the requests: the 99.9th percentile is 999 `of` 1000.
    pub fn quantile(&self, share: u64, of: u64) -> f64 {
        let rank = (u128::from(self.count()) * u128::from(share)).div_ceil(of.max(1).into());
        let rank = u64::try_from(rank).unwrap_or(u64::MAX).max(1);
        let mut seen = 0;
        let bucket = self.0.iter().find(|bucket| {
            seen += bucket.count;
            seen >= rank
        });
        bucket.map_or(0.0, |bucket| {
            bucket.total.0 as f64 / bucket.count as f64 / 1e3
        })
    }

    /// The longest latency.
    pub fn max(&self) -> f64 {
        let last = self.0.iter().rfind(|bucket| bucket.count > 0);
        last.map_or(0.0, |bucket| bucket.max.0 as f64 / 1e3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn histogram(buckets: [(u64, u64); 3]) -> Latencies {
        let bucket = |(count, us): (u64, u64)| Bucket {
            count,
            total: Nanos(count * us * 1000),
            max: Nanos(count.min(1) * us * 1000),
        };
        Latencies(buckets.map(bucket).into())
    }

    #[test]
    fn percentiles_go_by_rank() {
        let all = histogram([(50, 10), (49, 20), (1, 520)]);
        assert_eq!(
            [
                all.mean(),
                all.percentile(50),
                all.percentile(99),
                all.max()
            ],
            [20.0, 10.0, 20.0, 520.0]
        );
    }

    #[test]
    fn the_tail_is_told_apart_to_one_request_in_ten_thousand() {
        let tail = |counts: [u64; 3]| {
            let all = histogram([(counts[0], 10), (counts[1], 20), (counts[2], 520)]);
            [all.quantile(999, 1000), all.quantile(9999, 10_000)]
        };
        assert_eq!(tail([9990, 9, 1]), [10.0, 20.0]);
        assert_eq!(tail([9989, 9, 2]), [20.0, 520.0]);
    }

    #[test]
    fn an_earlier_outlier_is_left_out() {
        let earlier = histogram([(0, 10), (4, 20), (1, 520)]);
        let change = histogram([(3, 10), (5, 20), (1, 520)]).since(&earlier);
        assert_eq!(
            [change.mean(), change.percentile(50), change.max()],
            [12.5, 10.0, 20.0]
        );
    }
}
