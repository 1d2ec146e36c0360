// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Numbers and text, as users write and read them.

pub use flashbed_trace::parse_seconds as seconds;

use encoding_rs::{UTF_16BE, UTF_16LE, UTF_8};
use flashbed_ftl::settings::parse_size;

/// Parses a whole number.
pub fn number<T: TryFrom<u128>>(text: &str) -> Result<T, String> {
    let parsed = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u128::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let bits = 8 * size_of::<T>();
    parsed
        .ok()
        .and_then(|number| number.try_into().ok())
        .ok_or(format!(
            "it takes a whole number of up to {bits} bits, in decimal or with 0x"
        ))
}

/// Parses a size in bytes.
pub fn size(text: &str) -> Result<u64, &'static str> {
    parse_size(text).ok_or("it takes a size such as 512, 4k or 2GiB")
}

/// In KiB, MiB and so on.
pub fn bytes(count: u64) -> String {
    indicatif::BinaryBytes(count).to_string()
}

/// With at least three digits that count.
pub fn rounded(number: f64) -> String {
    let decimals = if number != 0.0 {
        (2.0 - number.abs().log10().floor()).clamp(0.0, 6.0)
    } else {
        0.0
    };
    format!("{number:.*}", decimals as usize)
}

/// Reads text however an editor saved it. A legacy code page garbles only what is not ASCII: a
/// comment, or a path that is then not found.
pub fn decode(bytes: &[u8]) -> String {
    // A byte-order mark overrides this guess.
    let guess = match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let text = guess.decode(bytes).0;
    text.trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{a0}', " ")
}
