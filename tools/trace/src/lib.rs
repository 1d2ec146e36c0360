// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads block I/O traces in the formats that they are published in.
//!
//! It is a part of the `flashbed` command, and no stable interface. A [`Trace`] can be read any
//! number of times, each in constant memory, and every line of it ends up in a [`Tally`].

mod blkparse;
mod clock;
mod columns;
mod detect;
mod fields;
mod formats;
mod iolog;
mod lines;
mod number;
mod options;
mod quick;
mod reader;
pub mod recording;
mod row;
mod source;
mod table;

pub use columns::Columns;
pub use formats::Format;
pub use lines::MAX_LINE;
pub use number::TimeUnit;
pub use options::{parse_seconds, Options};
pub use reader::{Reader, Request, Tally, MAX_DISKS, MAX_REQUEST, MAX_TRIM};
pub use source::Source;

use anyhow::Result;
use detect::Dialect;

/// A trace whose format is known.
pub struct Trace {
    source: Source,
    dialect: Dialect,
    options: Options,
}

impl Trace {
    /// Works out the format from the first lines.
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

    /// Its format, or `None` if the options gave its columns.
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

    /// Starts at its first line.
    pub fn read(&self) -> Result<Reader<'_>> {
        Reader::new(&self.source, &self.dialect, &self.options)
    }
}
