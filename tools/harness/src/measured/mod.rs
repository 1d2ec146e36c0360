// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measurements of a drive: what they hold, and how they are read or taken.

mod point;

pub use point::{Beside, Conditions, Operation, Point};

use flashbed_ftl::settings::Key;

/// What is known of one drive.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Measurements {
    /// The names and values of a table's `# Name: value` lines, such as who measured it.
    pub notes: Vec<(String, String)>,
    /// Settings that the drive itself reports, such as its capacity and its zones.
    pub known: Vec<(Key, u64)>,
    /// In the order of their table.
    pub points: Vec<Point>,
}
