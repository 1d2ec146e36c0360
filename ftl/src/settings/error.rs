// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why settings are refused.

use super::{ExactSize, Key};
use core::fmt;

/// Why settings were refused. It displays the value, the rule and the way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)] // The messages below say what each field is.
pub enum SettingError<'a> {
    /// No setting has this name.
    Unknown { name: &'a str },
    /// The text is not among the values of its setting.
    Invalid { key: Key, text: &'a str },
    /// The other settings need a higher value.
    TooSmall {
        key: Key,
        value: u64,
        why: &'static str,
        least: u64,
    },
    /// The other settings need a lower value.
    TooLarge {
        key: Key,
        value: u64,
        why: &'static str,
        most: u64,
    },
    /// The planes do not fill whole packages.
    PartialPackage { planes: u64, per_package: u64 },
    /// An image has this value, and keeps it.
    Fixed { key: Key, value: u64 },
    /// Two settings cannot work together.
    Conflict { why: &'static str },
    /// The capacity does not go with the rest.
    Capacity { capacity: u64, why: &'static str },
}

/// A user's text, in quotes, without control characters and cut to a line.
struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_CHARS: usize = 40;
        f.write_str("\"")?;
        for c in self.0.chars().take(MAX_CHARS) {
            write!(f, "{}", c.escape_default())?;
        }
        f.write_str(if self.0.chars().nth(MAX_CHARS).is_some() {
            "...\""
        } else {
            "\""
        })
    }
}

impl fmt::Display for SettingError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Fixed { key, value } => write!(
                f,
                "the image has {}={}, which cannot change",
                key.name(),
                key.value(value)
            ),
            Self::Unknown { name } => {
                write!(
                    f,
                    "{} is not a setting; `flashbed settings` lists them",
                    Quoted(name)
                )
            }
            Self::Invalid { key, text } => {
                write!(
                    f,
                    "{}={} is not valid; it takes {}",
                    key.name(),
                    Quoted(text),
                    key.kind()
                )
            }
            Self::TooSmall {
                key,
                value,
                why,
                least,
            } => {
                write!(
                    f,
                    "{}={} {why}; this geometry needs at least {}",
                    key.name(),
                    key.value(value),
                    key.value(least)
                )
            }
            Self::TooLarge {
                key,
                value,
                why,
                most,
            } => {
                write!(
                    f,
                    "{}={} {why}; this geometry allows at most {}",
                    key.name(),
                    key.value(value),
                    key.value(most)
                )
            }
            Self::PartialPackage {
                planes,
                per_package,
            } => write!(
                f,
                "planes={planes} is not whole packages; it must be a multiple of \
                 planes_per_die times dies_per_package, {per_package}"
            ),
            Self::Conflict { why } => f.write_str(why),
            Self::Capacity { capacity, why } => write!(f, "capacity={} {why}", ExactSize(capacity)),
        }
    }
}

impl core::error::Error for SettingError<'_> {}
