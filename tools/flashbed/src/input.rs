// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Numbers and bytes that a user gives.

use anyhow::{ensure, Context, Result};
use std::{fmt::Display, io::Read};

/// Parses an option.
pub(crate) fn number<T: TryFrom<u128>>(text: &str) -> Result<T, String> {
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

/// The next `len` bytes of `source`, or as many as it has. Messages call it `what`.
pub(crate) fn next_bytes(source: impl Read, len: usize, what: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(len as u64)
        .read_to_end(&mut bytes)
        .with_context(|| format!("cannot read {what}"))?;
    Ok(bytes)
}

/// All of `source`, or else the `refusal` once it has given over `most` bytes.
pub(crate) fn all_bytes(
    source: impl Read,
    most: usize,
    what: &str,
    refusal: impl Display,
) -> Result<Vec<u8>> {
    let bytes = next_bytes(source, most + 1, what)?;
    ensure!(bytes.len() <= most, "{refusal}");
    Ok(bytes)
}
