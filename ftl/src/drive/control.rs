// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the one who runs a test does to a drive, and its words for that.

use crate::model::prelude::*;
use core::fmt;

/// Data that reads wrongly until it is written again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spot {
    /// Whether a read succeeds with a bit flipped, or fails.
    pub flips: bool,
    /// Whether it counts the addresses of names or raw units, or bytes of the block device.
    pub is_physical: bool,
    /// The first.
    pub start: u64,
    /// How many.
    pub len: u64,
}

/// It displays as the line that [`Control::parse`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Cuts the power in that flash operation from now. 0 cuts it at once.
    PowerCut(u64),
    /// Rebuilds the FTL from the flash. With power, it only calls off a cut that is still to come.
    PowerOn,
    /// Changes a setting that [`Key::is_live`], to a value as [`Settings::get`] gives them.
    Set(Key, u64),
    /// Adds a spot.
    Spoil(Spot),
    /// Removes all spots.
    Heal,
    /// Programs all that is in any buffer.
    Settle,
    /// Empties the write buffer and finishes the garbage collection that has begun. Caches stay as they are.
    Quiesce,
}

/// The first word for a spot, by whether it flips and whether it is physical.
const SPOTS: [(&str, bool, bool); 4] = [
    ("unreadable", false, false),
    ("flip", true, false),
    ("unreadable-units", false, true),
    ("flip-units", true, true),
];

impl Control {
    /// Reads one line.
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        let control = match words.next()? {
            "power-cut" => Self::PowerCut(words.next().map_or(Some(0), |word| word.parse().ok())?),
            "power-on" => Self::PowerOn,
            "heal" => Self::Heal,
            "settle" => Self::Settle,
            "quiesce" => Self::Quiesce,
            "set" => {
                let (key, mut settings) = (Key::named(words.next()?).ok()?, Settings::default());
                settings.set(key, words.next()?).ok()?;
                Self::Set(key, settings.get(key))
            }
            word => {
                let &(_, flips, is_physical) = SPOTS.iter().find(|(name, ..)| *name == word)?;
                Self::Spoil(Spot {
                    flips,
                    is_physical,
                    start: words.next()?.parse().ok()?,
                    len: words.next()?.parse().ok()?,
                })
            }
        };
        words.next().is_none().then_some(control)
    }
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::PowerCut(operation) => write!(f, "power-cut {operation}"),
            Self::PowerOn => f.write_str("power-on"),
            Self::Heal => f.write_str("heal"),
            Self::Settle => f.write_str("settle"),
            Self::Quiesce => f.write_str("quiesce"),
            Self::Set(key, number) => write!(f, "set {} {}", key.name(), key.value(number)),
            Self::Spoil(spot) => {
                let kind = (spot.flips, spot.is_physical);
                let row = SPOTS
                    .iter()
                    .find(|&&(_, flips, is_physical)| (flips, is_physical) == kind);
                let name = row.map_or("", |(name, ..)| name);
                write!(f, "{name} {} {}", spot.start, spot.len)
            }
        }
    }
}
