// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why settings are refused.

use super::value::ExactSize;
use crate::model::registry::Key;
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

impl SettingError<'_> {
    /// Fails with `why`, if the settings conflict.
    pub(crate) fn refuse(is_conflict: bool, why: &'static str) -> Result<(), Self> {
        (!is_conflict).then_some(()).ok_or(Self::Conflict { why })
    }

    /// Fails with `why`, if the `value` of `key` is under `least`.
    pub(crate) fn at_least(
        key: Key,
        value: u64,
        least: u64,
        why: &'static str,
    ) -> Result<(), Self> {
        (value >= least).then_some(()).ok_or(Self::TooSmall {
            key,
            value,
            why,
            least,
        })
    }

    /// Fails with `why`, if the `value` of `key` is over `most`.
    pub(crate) fn at_most(key: Key, value: u64, most: u64, why: &'static str) -> Result<(), Self> {
        (value <= most).then_some(()).ok_or(Self::TooLarge {
            key,
            value,
            why,
            most,
        })
    }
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
        let is_cut = self.0.chars().nth(MAX_CHARS).is_some();
        f.write_str(if is_cut { "...\"" } else { "\"" })
    }
}

impl fmt::Display for SettingError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Fixed { key, value } => {
                let (name, value) = (key.name(), key.value(value));
                write!(f, "the image has {name}={value}, which cannot change")
            }
            Self::Unknown { name } => {
                let name = Quoted(name);
                write!(f, "{name} is not a setting; `flashbed settings` lists them")
            }
            Self::Invalid { key, text } => {
                let (name, text, kind) = (key.name(), Quoted(text), key.kind());
                write!(f, "{name}={text} is not valid; it takes {kind}")
            }
            Self::TooSmall {
                key,
                value,
                why,
                least,
            } => {
                let (name, value, least) = (key.name(), key.value(value), key.value(least));
                write!(
                    f,
                    "{name}={value} {why}; this geometry needs at least {least}"
                )
            }
            Self::TooLarge {
                key,
                value,
                why,
                most,
            } => {
                let (name, value, most) = (key.name(), key.value(value), key.value(most));
                write!(
                    f,
                    "{name}={value} {why}; this geometry allows at most {most}"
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
