// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Images: a drive's settings and medium as a stream of checked chunks.
//!
//! An image has only what outlasts a power cut, and loading one is a power-on.
//! Documentation/images.md has the format.

mod checksum;
mod error;
mod load;
mod restore;
mod save;

pub use checksum::checksum;
pub use error::ImageError;
pub use load::{Image, Source};
pub use save::Saver;

use crate::model::{
    flash::Label,
    settings::{Config, Key},
};

/// How an image begins.
pub const MAGIC: &[u8; 12] = b"flashbed img";
/// The version of the format, which follows that.
pub const FORMAT: u32 = 1;
/// The most bytes in a chunk, with its kind, its length and its checksum.
pub const MAX_CHUNK: usize = 64 << 10;

/// The kinds of chunk, in the order in which they come, except that the end is last.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Settings = 1,
    Totals,
    Block,
    Units,
    Record,
    End,
    Words,
    Tail,
    /// This and the next two are all that `ftl=nvram` has after the totals.
    Medium,
    Lines,
    Free,
}

/// What follows the address and the sequence number of a unit.
const HAS_DATA: u32 = 1;
const HAS_EXTRAS: u32 = 2;
const IS_TORN: u32 = 4;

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

fn number_of(label: Label) -> u64 {
    let position = LABELS.iter().position(|&other| other == label);
    position.map_or(STREAMS + u64::from(label.stream()), |position| {
        position as u64
    })
}

/// The label with this `number`, if a drive with `config` has it.
fn label_of(number: u64, config: &Config) -> Option<Label> {
    let label = match number.checked_sub(STREAMS) {
        Some(stream) => (1..=config.streams())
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
