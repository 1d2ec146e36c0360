// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measurements of a drive: what they hold, and how they are read or taken.

mod checks;
mod fio;
mod live;
mod number;
mod point;
mod reading;
mod state;
mod table;

pub use live::{measure, Measuring};
pub use point::{Beside, Conditions, Operation, Point};
pub use reading::{Reading, MAX_FILE_BYTES, MAX_POINTS};

use crate::{files::all_bytes, progress::say, settings};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::settings::{ExactSize, Key, Settings};
use std::{fs::File, path::Path};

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

impl Measurements {
    /// Reads a table, or fio's JSON. [`Reading::new`] also gives the warnings.
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Reading::new("table", text.as_bytes())?.measurements)
    }

    /// The same from a file, with the warnings on standard error.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
        let most = ExactSize(MAX_FILE_BYTES as u64);
        let refusal = format!("{name}: a file of measurements is at most {most}");
        let len = file.metadata().map_or(0, |found| found.len());
        ensure!(len <= most.0, "{refusal}");
        let reading = Reading::new(&name, &all_bytes(file, MAX_FILE_BYTES, &name, refusal)?)?;
        reading.warnings.iter().for_each(say);
        Ok(reading.measurements)
    }

    /// As a table with tabs, which [`Measurements::parse`] reads back.
    pub fn to_table(&self) -> String {
        table::write(self)
    }

    /// The value of a setting that the drive reports.
    pub fn known(&self, key: Key) -> Option<u64> {
        let found = self.known.iter().find(|(known, _)| *known == key);
        found.map(|&(_, value)| value)
    }

    /// Adds a known setting, unless it contradicts an earlier one.
    fn learn(&mut self, key: Key, text: &str) -> Result<()> {
        let mut given = Settings::default();
        settings::set(&mut given, key, text)?;
        let value = given.get(key);
        match self.known(key) {
            _ if !given.is_given(key) => {}
            None => self.known.push((key, value)),
            Some(earlier) => ensure!(
                earlier == value,
                "{} is {}, but was {} before; a file is of one drive",
                key.name(),
                key.value(value),
                key.value(earlier)
            ),
        }
        Ok(())
    }
}
