// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Bloom filters, after Bloom's *Space/Time Trade-offs in Hash Coding with Allowable Errors*.
//!
//! Kang has a filter for each hash that can place a key. Here they share one array of bits, which is
//! sized when the segment is sealed, and an entry is a key together with its hash's number.

use crate::model::hash::{mix, GOLDEN_RATIO};

/// In place of a slot: one of the overflow hashes has placed the key.
pub(super) const OVERFLOW: u8 = u8::MAX;

/// The entry for a key with this `hash` in `slot`.
#[inline]
pub(super) fn entry(hash: u64, slot: u8) -> u64 {
    mix(hash.wrapping_add(GOLDEN_RATIO.wrapping_mul(1 + u64::from(slot))))
}

/// The bits that an entry sets, for so many false positives in a million.
pub(super) fn probes_for(ppm: u64) -> u8 {
    (1_000_000 / ppm.max(1)).max(2).next_power_of_two().ilog2() as u8
}

/// The size at which half of the bits are set: 1 / ln 2 bits for each probe.
pub(super) fn bytes_for(entries: u64, probes: u8) -> u64 {
    (entries * u64::from(probes) * 1443).div_ceil(8000).max(1)
}

/// The byte and the mask of each bit of `entry`.
#[inline]
fn bits(entry: u64, probes: u8, bytes: usize) -> impl Iterator<Item = (usize, u8)> {
    (1..=u64::from(probes)).map(move |probe| {
        let bit = ((mix(entry.wrapping_add(probe)) >> 32) * (8 * bytes as u64)) >> 32;
        ((bit / 8) as usize, 1 << (bit % 8))
    })
}

pub(super) fn insert(filter: &mut [u8], probes: u8, entry: u64) {
    for (byte, mask) in bits(entry, probes, filter.len()) {
        if let Some(byte) = filter.get_mut(byte) {
            *byte |= mask;
        }
    }
}

#[inline]
pub(super) fn may_have(filter: &[u8], probes: u8, entry: u64) -> bool {
    bits(entry, probes, filter.len())
        .all(|(byte, mask)| filter.get(byte).is_some_and(|byte| byte & mask != 0))
}
