// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where the requests of a job go.

use std::ops::Range;

#[derive(Clone)]
enum Order {
    Random(fastrand::Rng),
    /// From the request of this number, round and round.
    Around(u64),
    /// The same, but only to the end.
    Once(u64),
}

/// Gives the offset and the length of each request.
#[derive(Clone)]
pub(super) struct Addresses {
    bs: u64,
    /// Each with the number of its first request.
    ranges: Vec<(u64, Range<u64>)>,
    requests: u64,
    order: Order,
}

impl Addresses {
    fn new(ranges: impl Iterator<Item = Range<u64>>, bs: u64, order: Order) -> Self {
        let mut requests = 0;
        let numbered = |range: Range<u64>| {
            let first = requests;
            requests += (range.end - range.start).div_ceil(bs);
            (first, range)
        };
        let ranges = ranges
            .filter(|range| !range.is_empty())
            .map(numbered)
            .collect();
        Self {
            bs,
            ranges,
            requests,
            order,
        }
    }

    fn aligned(ranges: &[Range<u64>], bs: u64, order: Order) -> Self {
        let whole = |range: &Range<u64>| range.start.next_multiple_of(bs)..range.end / bs * bs;
        Self::new(ranges.iter().map(whole), bs, order)
    }

    pub(super) fn random(ranges: &[Range<u64>], bs: u64) -> Self {
        Self::aligned(ranges, bs, Order::Random(fastrand::Rng::new()))
    }

    /// In order, from anywhere, so that a job does not find what the one before it left in a cache.
    pub(super) fn around(ranges: &[Range<u64>], bs: u64) -> Self {
        Self::aligned(ranges, bs, Order::Around(fastrand::u32(..).into()))
    }

    /// Every byte once, as zones need it: the last request of a range may be short.
    pub(super) fn once(ranges: &[Range<u64>], bs: u64) -> Self {
        Self::new(ranges.iter().cloned(), bs, Order::Once(0))
    }

    pub(super) fn bs(&self) -> u64 {
        self.bs
    }

    /// How many different requests there are.
    pub(super) fn requests(&self) -> u64 {
        self.requests
    }
}

impl Iterator for Addresses {
    type Item = (u64, u64);

    fn next(&mut self) -> Option<(u64, u64)> {
        let number = match &mut self.order {
            _ if self.requests == 0 => return None,
            Order::Once(next) if *next == self.requests => return None,
            Order::Random(random) => random.u64(0..self.requests),
            Order::Around(next) | Order::Once(next) => {
                std::mem::replace(next, *next + 1) % self.requests
            }
        };
        let (first, range) =
            &self.ranges[self.ranges.partition_point(|(first, _)| *first <= number) - 1];
        let offset = range.start + (number - first) * self.bs;
        Some((offset, self.bs.min(range.end - offset)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn zones_are_written_to_their_last_byte_and_no_further() {
        let requests = Vec::from_iter(Addresses::once(&[0..20, 32..32, 64..80], 8));
        assert_eq!(requests, [(0, 8), (8, 8), (16, 4), (64, 8), (72, 8)]);
    }

    #[test]
    fn reads_are_whole_aligned_and_within_the_data() {
        let data = [4..28, 33..39, 64..72];
        for addresses in [Addresses::random(&data, 8), Addresses::around(&data, 8)] {
            let seen = BTreeSet::from_iter(addresses.take(500));
            assert_eq!(seen, [(8, 8), (16, 8), (64, 8)].into());
        }
        assert_eq!(Addresses::random(&data, 64).next(), None);
    }
}
