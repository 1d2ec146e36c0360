// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The hashes of the model's tables.

/// 2⁶⁴ over the golden ratio.
pub(crate) const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// Spreads `key` over all bits. Steele, Lea and Flood, *Fast Splittable Pseudorandom Number Generators*.
#[inline]
pub(crate) fn mix(key: u64) -> u64 {
    let mixed = (key ^ (key >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// Which of `buckets` has `key`, or 0 if there are none. Knuth's Fibonacci hashing, from *Sorting and Searching*.
#[inline]
pub(crate) fn bucket(key: u64, buckets: usize) -> u64 {
    (key.wrapping_mul(GOLDEN_RATIO) >> 32)
        .checked_rem(buckets as u64)
        .unwrap_or(0)
}
