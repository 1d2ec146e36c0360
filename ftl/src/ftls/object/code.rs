// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reed-Solomon parity and algebraic signatures, both over GF(2⁸).
//!
//! The code is Blömer et al.'s, from *An XOR-Based Erasure-Resilient Coding Scheme*: a Cauchy matrix, here
//! scaled so that the first parity is a plain sum. The signatures are Litwin and Schwarz's, from *Algebraic
//! Signatures for Scalable Distributed Data Structures*: that of a parity is the parity of those of its data.

use crate::model::prelude::*;

/// The most pages of data that share their parity.
pub(super) const STRIPE: u64 = 64;
pub(super) const MAX_PARITY: usize = 4;

/// The low bits of x⁸ + x⁴ + x³ + x² + 1.
const POLYNOMIAL: u64 = 0x1d;
const ONES: u64 = u64::MAX / 255;

/// Each of eight symbols times x.
#[inline]
fn doubled(word: u64) -> u64 {
    ((word & (ONES * 0x7f)) << 1) ^ (((word >> 7) & ONES) * POLYNOMIAL)
}

/// Each of eight symbols times `factor`.
#[inline]
pub(super) fn scaled(mut word: u64, mut factor: u8) -> u64 {
    let mut product = 0;
    while factor != 0 {
        product ^= word * u64::from(factor & 1);
        (word, factor) = (doubled(word), factor >> 1);
    }
    product
}

fn times(a: u8, b: u8) -> u8 {
    scaled(a.into(), b) as u8
}

/// The 254th power.
fn inverse(symbol: u8) -> u8 {
    let power = (0..6).fold(symbol, |power, _| times(times(power, power), symbol));
    times(power, power)
}

/// The weight of the page at `position` of its stripe in the `parity`th parity.
pub(super) fn weight(parity: usize, position: u64) -> u8 {
    let (first, position) = (STRIPE as u8, (position % STRIPE) as u8);
    times(first ^ position, inverse((first + parity as u8) ^ position))
}

fn word(bytes: &[u8]) -> u64 {
    bytes.try_into().map_or(0, u64::from_le_bytes)
}

/// Adds `factor` times `page` to `sum`.
pub(super) fn add(sum: &mut [u8], page: &[u8], factor: u8) {
    for (sum, page) in sum.chunks_exact_mut(8).zip(page.chunks_exact(8)) {
        let added = word(sum) ^ scaled(word(page), factor);
        sum.copy_from_slice(&added.to_le_bytes());
    }
}

/// Eight symbols, one for every eighth byte of `page`.
pub(super) fn signature(page: &[u8]) -> u64 {
    page.chunks_exact(8)
        .fold(0, |sum, bytes| doubled(sum) ^ word(bytes))
}

/// The factors by which the sums of these `parities` over the `lost` pages add up to the first of those.
pub(super) fn solve(parities: &[usize], lost: &[u64]) -> Result<[u8; MAX_PARITY]> {
    // An equation for each lost page: a weight for each parity, and in its top symbol what they must give.
    const GOAL: u64 = 1 << 56;
    let mut all = [0; MAX_PARITY];
    require(lost.len() <= parities.len(), Error::Unreadable)?;
    let rows = all.get_mut(..lost.len()).ok_or(Error::Unreadable)?;
    for (row, &position) in rows.iter_mut().zip(lost) {
        let weights = parities.iter().take(lost.len()).rev();
        *row = weights.fold(0, |row, &parity| {
            (row << 8) | u64::from(weight(parity, position))
        });
    }
    *rows.at_mut(0)? |= GOAL;
    // Every square part of a Cauchy matrix has an inverse, so no pivot is 0.
    for column in 0..rows.len() as u64 {
        let symbol = |row: u64| (row >> (8 * column)) as u8;
        let pivot = scaled(*rows.at(column)?, inverse(symbol(*rows.at(column)?)));
        rows.iter_mut()
            .for_each(|row| *row ^= scaled(pivot, symbol(*row)));
        *rows.at_mut(column)? = pivot;
    }
    Ok(all.map(|row| (row / GOAL) as u8))
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    #[test]
    fn any_parities_bring_back_as_many_pages_and_have_their_signatures() -> Result {
        let mut random = fastrand::Rng::with_seed(1);
        let pages = Vec::from_iter((0..STRIPE).map(|_| [(); 32].map(|()| random.u8(..))));
        let sum = |parity, positions: &[u64]| -> Result<[u8; 32]> {
            let mut sum = [0; 32];
            for &position in positions {
                add(&mut sum, pages.at(position)?, weight(parity, position));
            }
            Ok(sum)
        };
        for round in 0..400 {
            let count = 1 + round % MAX_PARITY;
            let parities = random.choose_multiple(0..MAX_PARITY, count);
            let lost = random.choose_multiple(0..STRIPE, count);
            let mut found = [0; 32];
            for (&parity, factor) in parities.iter().zip(solve(&parities, &lost)?) {
                add(&mut found, &sum(parity, &lost)?, factor);
                let signatures = lost.iter().filter_map(|&position| {
                    Some(scaled(
                        signature(pages.get(position as usize)?),
                        weight(parity, position),
                    ))
                });
                assert_eq!(
                    signature(&sum(parity, &lost)?),
                    signatures.fold(0, |a, b| a ^ b)
                );
            }
            assert_eq!(&found, pages.at(*lost.at(0)?)?);
        }
        assert_eq!(solve(&[0], &[1, 2]), Err(Error::Unreadable));
        Ok(())
    }
}
