// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads block I/O traces in the formats that they are published and captured in.
//!
//! It is a part of the `flashbed` command, and no stable interface. The [`Requests`] of a [`Trace`] can be
//! gone through any number of times, each in constant memory, and every line ends up in a [`Tally`].

mod columns;
mod detect;
mod disks;
mod events;
mod fields;
mod formats;
mod header;
mod lines;
mod number;
mod options;
mod reader;
pub mod recording;
mod requests;
mod row;
mod source;
mod spool;
mod tally;
mod time;

pub use columns::Columns;
pub use disks::MAX_DISKS;
pub use events::Event;
pub use formats::Format;
pub use lines::MAX_LINE;
pub use number::TimeUnit;
pub use options::{parse_seconds, Options};
pub use reader::{MAX_REQUEST, MAX_TRIM};
pub use requests::{Requests, Timing};
pub use source::Source;
pub use tally::Tally;

use anyhow::Result;
use detect::Dialect;
use flashbed_ftl::drive::Command;

/// One request, in whole sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// Nanoseconds since the first. It never falls.
    pub time: u64,
    /// The line that it is on, or its event's number in a binary trace.
    pub line: u64,
    /// Its position in [`Tally::disks`].
    pub disk: usize,
    /// What it asks.
    pub command: Command,
}

/// A trace whose format is known.
pub struct Trace {
    source: Source,
    dialect: Dialect,
    options: Options,
}

impl Trace {
    /// Works out the format from the first lines. It fails if they leave a doubt.
    pub fn open(source: Source, options: Options) -> Result<Self> {
        let dialect = detect::dialect(&source, &options)?;
        Ok(Self {
            source,
            dialect,
            options,
        })
    }

    /// Where it comes from.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// Its format, or `None` if the options or its header gave its columns.
    pub fn format(&self) -> Option<Format> {
        self.dialect.format
    }

    /// How it is being read, in words.
    pub fn assumptions(&self) -> String {
        self.dialect.describe()
    }

    /// Whether its requests have times of their own.
    pub fn has_times(&self) -> bool {
        self.dialect.parser.time_unit().is_some()
    }

    /// Reads all of it.
    pub fn read(&self) -> Result<Requests<'_>> {
        Requests::of(self)
    }
}

/// The first few of `names`, for a message.
pub fn list<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    const MOST: usize = 8;
    let more = names.len().saturating_sub(MOST);
    let first = Vec::from_iter(names.take(MOST).map(|name| format!("{name:?}"))).join(", ");
    match more {
        0 => first,
        _ => format!("{first} and {more} more"),
    }
}
