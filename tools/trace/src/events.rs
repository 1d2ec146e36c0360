// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block layer's events, of which one request has several.

use anyhow::{Context, Error};
use flashbed_ftl::drive::Command;
use std::{
    fmt,
    mem::{discriminant, Discriminant},
    str::FromStr,
};

/// So many requests that never complete are remembered, and up to twice as many.
const REMEMBERED: usize = 1 << 15;

/// A step of a request through Linux's block layer. The first that a trace has is the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// It was sent to the block layer, which may merge or split it.
    Queued,
    /// It was sent to the driver.
    Issued,
    /// It has finished.
    Completed,
    /// It was put into a queue of the block layer.
    Inserted,
    /// The driver gave it back, and it will be issued again.
    Requeued,
}

impl Event {
    /// With blkparse's letter, and a word.
    pub(crate) const ALL: [(Self, u8, &str); 5] = [
        (Self::Queued, b'Q', "queued"),
        (Self::Issued, b'D', "issued"),
        (Self::Completed, b'C', "completed"),
        (Self::Inserted, b'I', "inserted"),
        (Self::Requeued, b'R', "requeued"),
    ];

    pub(crate) fn of_letter(text: &[u8]) -> Option<Self> {
        let mut all = Self::ALL.into_iter();
        all.find_map(|(event, letter, _)| text.eq_ignore_ascii_case(&[letter]).then_some(event))
    }

    /// Whether a requeued request has it twice.
    fn repeats(self) -> bool {
        matches!(self, Self::Issued | Self::Inserted)
    }

    /// Whether it must be read to count the events `chosen`. With none, all must.
    pub(crate) fn matters_to(self, chosen: Option<Self>) -> bool {
        chosen.is_none_or(|chosen| {
            self == chosen || chosen.repeats() && matches!(self, Self::Requeued | Self::Completed)
        })
    }
}

impl FromStr for Event {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let by_word = Self::ALL
            .iter()
            .find(|(.., word)| word.eq_ignore_ascii_case(text));
        Self::of_letter(text.as_bytes())
            .or(by_word.map(|&(event, ..)| event))
            .filter(|&event| event != Self::Requeued)
            .context("the events are Q (queued), D (issued), C (completed) and I (inserted)")
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, letter, word) = Self::ALL[*self as usize];
        write!(f, "{} events ({word})", char::from(letter))
    }
}

/// The requests to one place that have been counted, and have not completed.
#[derive(Default)]
struct Pending {
    with_driver: u32,
    requeued: u32,
}

/// By disk, kind and offset.
type Places = foldhash::HashMap<(usize, Discriminant<Command>, u64), Pending>;

/// Knows an event that only repeats one from before a requeue. A driver may also give back a request
/// that it has not started, whose one issue is yet to come.
#[derive(Default)]
pub(crate) struct Requeues {
    recent: Places,
    older: Places,
}

impl Requeues {
    /// Returns whether `event` is one of those `chosen`, and its request has had that before.
    pub(crate) fn follow(
        &mut self,
        chosen: Event,
        event: Event,
        disk: usize,
        command: Command,
    ) -> bool {
        if !chosen.repeats() {
            return false;
        }
        let offset = command.extent().map_or(0, |extent| extent.offset);
        let place = (disk, discriminant(&command), offset);
        let found = self.recent.remove(&place);
        let mut pending = found
            .or_else(|| self.older.remove(&place))
            .unwrap_or_default();
        let is_repeated = event == chosen && pending.requeued > 0;
        if event == chosen {
            pending.requeued -= u32::from(is_repeated);
            pending.with_driver = pending.with_driver.saturating_add(1);
        } else if pending.with_driver > 0 {
            pending.with_driver -= 1;
            pending.requeued = pending
                .requeued
                .saturating_add((event == Event::Requeued).into());
        }
        if pending.with_driver > 0 || pending.requeued > 0 {
            if self.recent.len() == REMEMBERED {
                self.older = std::mem::take(&mut self.recent);
            }
            self.recent.insert(place, pending);
        }
        is_repeated
    }
}
