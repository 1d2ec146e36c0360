// SPDX-License-Identifier: GPL-2.0 OR MIT

//! CRC-32C, eight bytes at a time.

const POLYNOMIAL: u32 = 0x82f6_3b78;

/// For each position in a word, from its end: what each byte there adds.
#[allow(clippy::indexing_slicing)] // At compile time.
static TABLES: [[u32; 256]; 8] = {
    let mut tables = [[0; 256]; 8];
    let mut byte = 0;
    while byte < 256 {
        let (mut crc, mut bit) = (byte as u32, 0);
        while bit < 64 {
            crc = (crc >> 1) ^ (POLYNOMIAL * (crc & 1));
            bit += 1;
            tables[(bit - 1) / 8][byte] = crc;
        }
        byte += 1;
    }
    tables
};

#[inline]
fn look_up(table: &[u32; 256], byte: u8) -> u32 {
    table.get(usize::from(byte)).copied().unwrap_or(0)
}

/// The checksum of what gave `before`, followed by `bytes`. That of nothing is 0.
pub fn checksum(before: u32, mut bytes: &[u8]) -> u32 {
    let mut crc = !before;
    while let Some((word, rest)) = bytes.split_first_chunk() {
        let word = (u64::from_le_bytes(*word) ^ u64::from(crc)).to_be_bytes();
        crc = TABLES
            .iter()
            .zip(word)
            .fold(0, |crc, (table, byte)| crc ^ look_up(table, byte));
        bytes = rest;
    }
    let [last, ..] = &TABLES;
    !bytes.iter().fold(crc, |crc, &byte| {
        (crc >> 8) ^ look_up(last, crc as u8 ^ byte)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The check value of the CRC catalogues, and an example of RFC 3720, B.4.
    #[test]
    fn published_values_in_any_pieces() {
        assert_eq!(checksum(0, b"123456789"), 0xe306_9283);
        assert_eq!(checksum(checksum(0, b"123"), b"456789"), 0xe306_9283);
        assert_eq!(checksum(0, &[0xff; 32]), 0x62a8_ab43);
    }
}
