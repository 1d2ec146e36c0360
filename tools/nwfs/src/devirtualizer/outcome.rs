// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The counters of a run.

use std::time::Duration;

/// What a run has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The files that it visits.
    pub files: u64,
    /// The changed files that it skips.
    pub hot_files: u64,
    /// The blocks whose mapping it has removed: of files, directories and the inode bitmap.
    pub data_blocks: u64,
    /// Likewise.
    pub indirect_blocks: u64,
    /// Likewise.
    pub inode_blocks: u64,
    /// The drive's map at the start, in bytes.
    pub map_bytes_before: u64,
    /// And at the end.
    pub map_bytes: u64,
    /// On the device's clock.
    pub elapsed: Duration,
    /// How often it has had a mounted volume to itself.
    pub turns: u64,
    /// For how long, in all.
    pub blocked: Duration,
}
