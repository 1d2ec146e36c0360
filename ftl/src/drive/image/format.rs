// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The numbers of the format.

use crate::model::prelude::*;

/// How an image begins.
pub const MAGIC: &[u8; 12] = b"flashbed img";
/// The kinds of chunk, in the order in which they come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Settings,
    Totals,
    /// The FTL's own, which it numbers from 0. An image has each of them, or none.
    Own(u32),
    /// Only if there are any.
    FailedZones,
    Block,
    Units,
    Record,
    Words,
    Journal,
    Tail,
    End,
}

/// By their numbers in an image, from 1. The FTL's own follow.
const KINDS: [Kind; 8] = [
    Kind::Settings,
    Kind::Totals,
    Kind::Block,
    Kind::Units,
    Kind::Record,
    Kind::End,
    Kind::Words,
    Kind::Tail,
];

/// Far above the FTL's own.
const FAILED_ZONES: u32 = 256;
const JOURNAL: u32 = 257;

impl Kind {
    pub(super) fn number(self) -> u32 {
        match self {
            Self::Own(kind) => 1 + KINDS.len() as u32 + kind,
            Self::FailedZones => FAILED_ZONES,
            Self::Journal => JOURNAL,
            _ => 1 + KINDS.iter().take_while(|&&kind| kind != self).count() as u32,
        }
    }

    /// Where the FTL has so many `own` kinds.
    pub(super) fn numbered(number: u32, own: u32) -> Option<Self> {
        KINDS
            .into_iter()
            .chain((0..own).map(Self::Own))
            .chain([Self::FailedZones, Self::Journal])
            .find(|kind| kind.number() == number)
    }
}

/// What follows the address and the sequence number of a unit.
pub(super) const HAS_DATA: u32 = 1;
pub(super) const HAS_EXTRAS: u32 = 2;
pub(super) const IS_TORN: u32 = 4;

/// The labels, by their numbers in an image. That of a stream is its own number above [`STREAMS`].
const LABELS: [Label; 8] = [
    Label::Plain,
    Label::Unfinished,
    Label::Log,
    Label::Map,
    Label::Paged,
    Label::Slc,
    Label::Zone,
    Label::ZoneEnd,
];
const STREAMS: u64 = 256;

pub(super) fn number_of(label: Label) -> u64 {
    let position = LABELS.iter().position(|&other| other == label);
    position.map_or(STREAMS + u64::from(label.stream()), |position| {
        position as u64
    })
}

/// The label with this `number`, if a drive with `config` has it.
pub(super) fn label_of(number: u64, config: &Config) -> Option<Label> {
    let label = match number.checked_sub(STREAMS) {
        Some(stream) => (1..=config.all_streams())
            .contains(&stream)
            .then_some(Label::Stream(stream as u8))?,
        None => *LABELS.get(number as usize)?,
    };
    match label {
        Label::Slc => config.settings.get(Key::SlcCache) > 0,
        Label::Zone | Label::ZoneEnd => config.zones.is_some(),
        _ => true,
    }
    .then_some(label)
}
