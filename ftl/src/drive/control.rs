// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the one who runs a test does to a drive, and its words for that.

use super::Trigger;
use crate::model::prelude::*;
use core::{fmt, str::SplitAsciiWhitespace};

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

/// Bytes of the block device that cannot be changed until they are healed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BadRange {
    /// The first.
    pub start: u64,
    /// How many.
    pub len: u64,
    /// Whether they cannot be read either, as null_blk's `badblocks`.
    pub fails_reads: bool,
}

impl BadRange {
    /// The first word of its line.
    pub fn kind(&self) -> &'static str {
        match self.fails_reads {
            true => "badblocks",
            false => "unwritable",
        }
    }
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
    ///
    /// When `delay` goes from 0 to 1, the drive is ready once all earlier work is done.
    Set(Key, u64),
    /// Adds a spot.
    Spoil(Spot),
    /// Removes all spots and bad ranges.
    Heal,
    /// Programs all that is in any buffer.
    Settle,
    /// Empties the write buffer and finishes the garbage collection that has begun. Caches stay as they are.
    Quiesce,
    /// Adds a bad range. It becomes one with those of its kind that it overlaps or adjoins.
    AddBadRange(BadRange),
    /// Takes these bytes out of all bad ranges.
    HealRange {
        /// The first.
        start: u64,
        /// How many.
        len: u64,
    },
    /// Makes the sequential zone that has this byte read-only.
    ZoneReadOnly(u64),
    /// Takes it offline.
    ZoneOffline(u64),
    /// Makes it an empty zone, if it is read-only or offline.
    ZoneRestore(u64),
    /// Arms a power cut, in place of any other.
    PowerCutAt(Trigger),
    /// Changes `logical_block_size`, as the last step of NVMe's Format NVM. The host is not told.
    SectorSize(u64),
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
        let number = |words: &mut SplitAsciiWhitespace<'_>| words.next()?.parse().ok();
        let control = match words.next()? {
            "power-cut" => match words.next() {
                None => Self::PowerCut(0),
                Some(word @ ("request" | "flush" | "ns")) => {
                    let count = number(&mut words).filter(|&count| count > 0)?;
                    Self::PowerCutAt(match word {
                        "request" => Trigger::Request(count),
                        "flush" => Trigger::Flush(count),
                        _ => Trigger::Time(Nanos(count)),
                    })
                }
                Some(operation) => Self::PowerCut(operation.parse().ok()?),
            },
            "power-on" => Self::PowerOn,
            "heal" => match words.next() {
                None => Self::Heal,
                Some(start) => Self::HealRange {
                    start: start.parse().ok()?,
                    len: number(&mut words)?,
                },
            },
            word @ ("unwritable" | "badblocks") => Self::AddBadRange(BadRange {
                start: number(&mut words)?,
                len: number(&mut words)?,
                fails_reads: word == "badblocks",
            }),
            "zone-readonly" => Self::ZoneReadOnly(number(&mut words)?),
            "zone-offline" => Self::ZoneOffline(number(&mut words)?),
            "zone-restore" => Self::ZoneRestore(number(&mut words)?),
            "sector-size" => Self::SectorSize(number(&mut words)?),
            "settle" => Self::Settle,
            "quiesce" => Self::Quiesce,
            "set" => {
                let (key, text) = (Key::named(words.next()?).ok()?, words.next()?);
                // That would be the profile's time, and a line knows no profile.
                if key.is_timing() && text.eq_ignore_ascii_case("auto") {
                    return None;
                }
                Self::Set(key, Settings::NONE.parse(key, text).ok()?)
            }
            word => {
                let &(_, flips, is_physical) = SPOTS.iter().find(|(name, ..)| *name == word)?;
                Self::Spoil(Spot {
                    flips,
                    is_physical,
                    start: number(&mut words)?,
                    len: number(&mut words)?,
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
            Self::PowerCutAt(Trigger::Request(count)) => write!(f, "power-cut request {count}"),
            Self::PowerCutAt(Trigger::Flush(count)) => write!(f, "power-cut flush {count}"),
            Self::PowerCutAt(Trigger::Time(time)) => write!(f, "power-cut ns {}", time.0),
            Self::PowerOn => f.write_str("power-on"),
            Self::Heal => f.write_str("heal"),
            Self::SectorSize(bytes) => write!(f, "sector-size {bytes}"),
            Self::Settle => f.write_str("settle"),
            Self::Quiesce => f.write_str("quiesce"),
            Self::Set(key, number) => write!(f, "set {} {}", key.name(), key.value(number)),
            Self::AddBadRange(range) => write!(f, "{} {} {}", range.kind(), range.start, range.len),
            Self::HealRange { start, len } => write!(f, "heal {start} {len}"),
            Self::ZoneReadOnly(offset) => write!(f, "zone-readonly {offset}"),
            Self::ZoneOffline(offset) => write!(f, "zone-offline {offset}"),
            Self::ZoneRestore(offset) => write!(f, "zone-restore {offset}"),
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
