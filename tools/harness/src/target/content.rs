// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The data that workloads write, and how reads are checked against it.

use anyhow::{bail, Result};
use flashbed_ftl::types::SECTOR_BYTES;
use std::fmt;

/// What a sector holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// As after a trim, or before any write.
    Zeros,
    /// What the write of this number put at this address.
    Written(u64),
    /// Anything else.
    Foreign,
}

/// What a read must find.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    /// The read is not checked.
    Anything,
    /// Zeros, or what some run wrote at this address.
    Intact,
    /// This, and nothing else.
    Exactly(Content),
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Zeros => f.write_str("zeros"),
            Self::Written(write) => write!(f, "the data of write {write:#x}"),
            Self::Foreign => f.write_str("data that `flashbed run` did not write there"),
        }
    }
}

impl Expected {
    /// Checks the sectors in `bytes`, which were read from `first_sector` on.
    pub(crate) fn check_all(self, first_sector: u64, bytes: &[u8]) -> Result<()> {
        let mut sectors = (first_sector..).zip(bytes.chunks(SECTOR_BYTES as usize));
        sectors.try_for_each(|(sector, bytes)| self.check(sector, identify(bytes, sector)))
    }

    pub(crate) fn check(self, sector: u64, found: Content) -> Result<()> {
        let at = sector * SECTOR_BYTES;
        match self {
            Self::Exactly(expected) if found != expected => {
                bail!("verify failed at byte {at}: expected {expected}, found {found}")
            }
            Self::Intact if found == Content::Foreign => {
                bail!("verify failed at byte {at}: found {found}")
            }
            _ => Ok(()),
        }
    }
}

/// The words of a sector: the write's number, then a sequence that it and the address decide.
fn words(sector: u64, write: u64) -> impl Iterator<Item = [u8; 8]> {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let step = (write.wrapping_mul(GOLDEN_RATIO) ^ sector).wrapping_mul(2) | 1;
    (0_u64..).map(move |index| write.wrapping_add(index.wrapping_mul(step)).to_le_bytes())
}

/// Makes `bytes` the data of the write numbered `write`, from `first_sector` on.
pub(crate) fn fill(bytes: &mut [u8], first_sector: u64, write: u64) {
    for (sector, bytes) in (first_sector..).zip(bytes.chunks_exact_mut(SECTOR_BYTES as usize)) {
        for (bytes, word) in bytes.chunks_exact_mut(8).zip(words(sector, write)) {
            bytes.copy_from_slice(&word);
        }
    }
}

/// What `bytes`, read from `sector`, are.
fn identify(bytes: &[u8], sector: u64) -> Content {
    let write = bytes
        .first_chunk()
        .map_or(0, |word| u64::from_le_bytes(*word));
    if bytes
        .chunks_exact(8)
        .zip(words(sector, write))
        .all(|(bytes, word)| bytes == word)
    {
        Content::Written(write)
    } else if bytes == [0; SECTOR_BYTES as usize] {
        Content::Zeros
    } else {
        Content::Foreign
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_and_wrong_address_shows() {
        let mut bytes = [0; 512];
        assert_eq!(identify(&bytes, 0), Content::Zeros);
        fill(&mut bytes, 9, 77);
        assert_eq!(identify(&bytes, 9), Content::Written(77));
        assert_eq!(identify(&bytes, 8), Content::Foreign);
        for bit in 0..512 * 8 {
            let mut damaged = bytes;
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(identify(&damaged, 9), Content::Foreign, "bit {bit}");
        }
    }

    #[test]
    fn stale_data_is_a_mismatch() {
        let error = Expected::Exactly(Content::Written(2)).check(8, Content::Written(1));
        assert_eq!(
            error.unwrap_err().to_string(),
            "verify failed at byte 4096: expected the data of write 0x2, found the data of write 0x1"
        );
    }
}
