// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The account of a trace's lines.

use flashbed_ftl::drive::Command;

/// What became of a trace's lines. In a binary trace, each event is one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// All lines.
    pub lines: u64,
    /// Read requests.
    pub reads: u64,
    /// Write requests.
    pub writes: u64,
    /// Discards, and requests to write zeros.
    pub discards: u64,
    /// Flushes. One may share its line with a write.
    pub flushes: u64,
    /// The bytes in the reads, in whole sectors.
    pub bytes_read: u64,
    /// The bytes in the writes, in whole sectors.
    pub bytes_written: u64,
    /// Lines without a value.
    pub blank: u64,
    /// Titles, headers, comments and summaries.
    pub text: u64,
    /// Records of something other than a request.
    pub other: u64,
    /// Requests for no bytes.
    pub empty: u64,
    /// Requests for a disk that was not chosen.
    pub other_disks: u64,
    /// Broken rows that were passed over.
    pub bad: u64,
    /// The place and the cause of the first of those.
    pub first_bad: Option<String>,
    /// Requests that were widened to whole sectors.
    pub unaligned: u64,
    /// Requests that were earlier than one before them, and were sorted into their place.
    pub steps_back: u64,
    /// How often the clock started again, or a time strayed.
    pub(crate) jumps: u64,
    /// Events that repeat one of a request that was requeued. They are among the `other`.
    pub requeues: u64,
    /// Events that the tracer could not log.
    pub lost: u64,
    /// The names of the disks, chosen or not. A trace without any has one empty name.
    pub disks: Vec<String>,
    /// Why it may have been read wrongly, or not be whole.
    pub warnings: Vec<String>,
}

impl Tally {
    /// The requests other than flushes.
    pub fn requests(&self) -> u64 {
        self.reads + self.writes + self.discards
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, command: Command) {
        match command {
            Command::Read(extent) => {
                (self.reads, self.bytes_read) = (self.reads + 1, self.bytes_read + extent.len)
            }
            Command::Write(extent) | Command::WriteThrough(extent) => {
                (self.writes, self.bytes_written) =
                    (self.writes + 1, self.bytes_written + extent.len)
            }
            Command::Flush => self.flushes += 1,
            _ => self.discards += 1,
        }
    }
}
