// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a trace reads before it has written it, and so expects to find on the drive.

use flashbed_ftl::drive::Extent;

const GRAIN: u64 = 4096;
const BITS: u64 = u64::BITS as u64;
/// What an entry of a hash table may take while the table grows, with the stretch that it becomes.
const ENTRY_BYTES: u64 = 128;

/// A bit for each of 64 places in a row.
#[derive(Default)]
struct Bits {
    touched: u64,
    read_first: u64,
}

impl Bits {
    #[inline(always)]
    fn touch(&mut self, bits: u64, is_read: bool) {
        self.read_first |= if is_read { bits & !self.touched } else { 0 };
        self.touched |= bits;
    }
}

/// By disk and position.
type Level = foldhash::HashMap<(usize, u64), Bits>;

#[derive(Default)]
pub(super) struct FirstReads {
    /// A bit for each grain of a chunk.
    chunks: Level,
    /// A bit for each chunk that a long request was the first to touch, and touched whole.
    regions: Level,
}

impl FirstReads {
    #[inline(always)]
    pub(super) fn touch(&mut self, disk: usize, extent: Extent, is_read: bool) {
        let (mut grain, end) = (
            extent.offset / GRAIN,
            (extent.offset + extent.len).div_ceil(GRAIN),
        );
        let is_long = end - grain >= BITS * BITS;
        while grain < end {
            let (chunk, first) = (grain / BITS, grain % BITS);
            let count = (end - grain).min(BITS - first);
            grain += count;
            if (is_long || !self.regions.is_empty())
                && self.in_region(disk, chunk, is_long && count == BITS, is_read)
            {
                continue;
            }
            let bits = (u64::MAX >> (BITS - count)) << first;
            let entry = self.chunks.entry((disk, chunk));
            entry.or_default().touch(bits, is_read);
        }
    }

    /// Whether `chunk` has a bit in its region. If it `may_get` one and is untouched, it does.
    fn in_region(&mut self, disk: usize, chunk: u64, may_get: bool, is_read: bool) -> bool {
        let (region, bit) = ((disk, chunk / BITS), 1 << (chunk % BITS));
        if may_get && !self.chunks.contains_key(&(disk, chunk)) {
            self.regions.entry(region).or_default().touch(bit, is_read);
            return true;
        }
        let bits = self.regions.get(&region);
        bits.is_some_and(|bits| bits.touched & bit != 0)
    }

    /// The most that it takes of the process's memory.
    #[inline(always)]
    pub(super) fn ram_bytes(&self) -> u64 {
        (self.chunks.len() + self.regions.len()) as u64 * ENTRY_BYTES
    }

    /// Each stretch's disk and extent, in no order.
    pub(super) fn stretches(&self) -> impl Iterator<Item = (usize, Extent)> + '_ {
        let levels = [(&self.chunks, GRAIN), (&self.regions, GRAIN * BITS)];
        let entries = levels
            .into_iter()
            .flat_map(|(level, bytes)| level.iter().map(move |entry| (entry, bytes)));
        entries.flat_map(|((&(disk, position), bits), bytes)| {
            let mut bits = u128::from(bits.read_first);
            std::iter::from_fn(move || {
                let first = (bits != 0).then(|| bits.trailing_zeros())?;
                let count = (bits >> first).trailing_ones();
                bits &= u128::MAX << (first + count);
                let extent = Extent {
                    offset: (position * BITS + u64::from(first)) * bytes,
                    len: u64::from(count) * bytes,
                };
                Some((disk, extent))
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_and_short_requests_mix_as_on_a_plain_map() {
        const GRAINS: usize = 200_000;
        for seed in 0..10 {
            let (mut random, mut found) = (fastrand::Rng::with_seed(seed), FirstReads::default());
            let mut first = vec![None; GRAINS];
            for _ in 0..60 {
                let (most, is_read) = (if random.bool() { 100 } else { 12_000 }, random.bool());
                let (start, count) = (random.usize(..GRAINS - most), random.usize(1..most));
                for grain in &mut first[start..start + count] {
                    grain.get_or_insert(is_read);
                }
                let (offset, len) = (start as u64 * GRAIN, count as u64 * GRAIN);
                found.touch(0, Extent { offset, len }, is_read);
            }
            let grains = |(_, Extent { offset, len })| offset / GRAIN..(offset + len) / GRAIN;
            let mut grains = Vec::from_iter(found.stretches().flat_map(grains));
            grains.sort_unstable();
            let expected = (0..GRAINS as u64).filter(|&grain| first[grain as usize] == Some(true));
            assert!(!found.regions.is_empty() && grains.into_iter().eq(expected));
        }
    }
}
