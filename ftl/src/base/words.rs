// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Little-endian words in bytes, as images and the stores lay them out, and copying into slices.

/// The little-endian number in up to eight `bytes`.
pub(crate) fn number(bytes: &[u8]) -> u64 {
    let append = |number, &byte| (number << 8) | u64::from(byte);
    bytes.iter().rev().fold(0, append)
}

/// The little-endian words of `bytes`.
pub(crate) fn words_of(bytes: &[u8]) -> impl Iterator<Item = u64> + Clone + '_ {
    bytes
        .chunks_exact(8)
        .filter_map(|word| word.try_into().ok())
        .map(u64::from_le_bytes)
}

/// The first `N` of those, or zeros where it has none.
pub(crate) fn words<const N: usize>(bytes: &[u8]) -> [u64; N] {
    let mut words = words_of(bytes);
    [(); N].map(|()| words.next().unwrap_or(0))
}

/// The reverse of [`words`].
pub(crate) fn put_words(bytes: &mut [u8], words: &[u64]) {
    for (bytes, word) in bytes.chunks_exact_mut(8).zip(words) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
}

/// Puts `items` into the first of `slots`, until either runs out. Returns how many that was.
pub(crate) fn fill_from<T>(slots: &mut [T], items: impl IntoIterator<Item = T>) -> usize {
    let pairs = slots.iter_mut().zip(items);
    pairs.map(|(slot, item)| *slot = item).count()
}
