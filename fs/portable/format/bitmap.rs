// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block's body as bits, the lowest bit of each byte first.

use super::BODY;
use core::ops::Range;

pub(crate) const BITS: u64 = 8 * BODY as u64;

pub(crate) type Bitmap = [u8; BODY];

pub(crate) static EMPTY: Bitmap = [0; BODY];

pub(crate) fn get(bitmap: &Bitmap, bit: u64) -> bool {
    (bitmap[bit as usize / 8] >> (bit % 8)) & 1 != 0
}

/// Returns whether that changed it.
pub(crate) fn set(bitmap: &mut Bitmap, bit: u64, value: bool) -> bool {
    let differs = get(bitmap, bit) != value;
    bitmap[bit as usize / 8] ^= u8::from(differs) << (bit % 8);
    differs
}

/// The byte that has `bit`.
pub(crate) fn byte_of(bit: u64) -> Range<usize> {
    let byte = bit as usize / 8;
    byte..byte + 1
}

fn word(bitmap: &Bitmap, index: u64) -> u64 {
    let bytes = bitmap[8 * index as usize..].first_chunk();
    bytes.map_or(0, |&bytes| u64::from_le_bytes(bytes))
}

/// The first bit from `start` on that is set in `words`.
fn first_set(start: u64, words: impl Fn(u64) -> u64) -> Option<u64> {
    let mut wanted = u64::MAX << (start % 64);
    (start / 64..BITS / 64).find_map(|index| {
        let found = words(index) & core::mem::replace(&mut wanted, u64::MAX);
        (found != 0).then(|| 64 * index + u64::from(found.trailing_zeros()))
    })
}

/// The first bit from `start` on that is clear in both.
pub(crate) fn first_clear(one: &Bitmap, other: &Bitmap, start: u64) -> Option<u64> {
    first_set(start, |index| !(word(one, index) | word(other, index)))
}

/// The runs of a group's `blocks` whose bits are `value`.
pub(crate) fn extents(
    bitmap: &Bitmap,
    blocks: Range<u64>,
    value: bool,
) -> impl Iterator<Item = Range<u64>> + '_ {
    let (len, mut end) = (blocks.end - blocks.start, 0);
    let flip = if value { 0 } else { u64::MAX };
    core::iter::from_fn(move || {
        let start = first_set(end, |index| word(bitmap, index) ^ flip).filter(|&bit| bit < len)?;
        end = first_set(start, |index| !word(bitmap, index) ^ flip).map_or(len, |bit| bit.min(len));
        Some(blocks.start + start..blocks.start + end)
    })
}
