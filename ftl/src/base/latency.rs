// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A histogram of latencies, in constant memory.

use super::storage::Array;
use crate::model::{
    error::Result,
    memory::{Memory, Platform},
    types::Nanos,
    words::put_words,
};

/// Each power of two has 2^6 buckets, so a bucket is at most 1.6% wide.
const FINE_BITS: u32 = 6;
/// The last bucket takes everything from 2^40 ns, or 18 minutes, up.
const RANGE_BITS: u32 = 40;
const BUCKETS: u64 = ((RANGE_BITS - FINE_BITS + 1) as u64) << FINE_BITS;

/// The latencies that fell into one narrow range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    /// How many.
    pub count: u64,
    /// Their sum.
    pub total: Nanos,
    /// The longest.
    pub max: Nanos,
}

impl Bucket {
    /// The size of a bucket in sysfs.
    pub const BYTES: usize = 24;

    /// The fields in their order, little-endian.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        put_words(&mut bytes, &[self.count, self.total.0, self.max.0]);
        bytes
    }

    /// The reverse of [`Bucket::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let field = |at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
        Some(Self {
            count: field(0)?,
            total: Nanos(field(8)?),
            max: Nanos(field(16)?),
        })
    }
}

/// Counts latencies in buckets.
#[derive(Clone)]
pub struct Histogram<P: Platform>(Array<P, Bucket>);

impl<P: Platform> Histogram<P> {
    /// Makes an empty one.
    pub fn new(memory: &mut Memory) -> Result<Self> {
        memory.array::<P, _>(BUCKETS).map(Self)
    }

    /// Counts `latency`.
    #[inline]
    pub fn record(&mut self, latency: Nanos) {
        let coarse = (latency.0 | (1 << FINE_BITS)).ilog2() - FINE_BITS;
        let index = (u64::from(coarse) << FINE_BITS) + (latency.0 >> coarse);
        if let Some(bucket) = self.0.get_mut(index.min(BUCKETS - 1) as usize) {
            bucket.count += 1;
            bucket.total = bucket.total + latency;
            bucket.max = bucket.max.max(latency);
        }
    }

    /// From the shortest latencies up.
    pub fn buckets(&self) -> &[Bucket] {
        &self.0
    }

    /// Empties it.
    pub fn clear(&mut self) {
        self.0.fill(Bucket::default());
    }
}
