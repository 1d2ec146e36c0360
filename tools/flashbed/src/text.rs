// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Text as editors save it.

use encoding_rs::{UTF_16BE, UTF_16LE, UTF_8};

/// A legacy code page garbles only what is not ASCII: a comment, or a path that is then not found.
pub(crate) fn decode(bytes: &[u8]) -> String {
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
