// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a file of measurements gave, whatever its format.

use super::{checks, fio, table, Measurements, Point};
use crate::text::decode;
use anyhow::{ensure, Result};
use flashbed_ftl::settings::ExactSize;
use std::fmt::Display;

/// The largest file. fio's `json+` takes some 50 KiB for each job.
pub const MAX_FILE_BYTES: usize = 32 << 20;
/// The most points in one.
pub const MAX_POINTS: usize = 2000;
const MAX_WARNINGS: usize = 20;

/// Measurements that were read, and what is doubtful about them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// What the file holds.
    pub measurements: Measurements,
    /// What was assumed, left out or found unlikely, each with its place in the file.
    pub warnings: Vec<String>,
    /// The place of each point.
    places: Vec<String>,
}

impl Reading {
    /// Reads the `bytes` of a table or of fio's JSON. Messages call the file `name`.
    pub fn new(name: &str, bytes: &[u8]) -> Result<Self> {
        ensure!(
            bytes.len() <= MAX_FILE_BYTES,
            "{name}: a file of measurements is at most {}",
            ExactSize(MAX_FILE_BYTES as u64)
        );
        let text = decode(bytes);
        ensure!(
            !text.trim_end_matches('\0').contains('\0'),
            "{name} is not text; unpack it, or save the spreadsheet as CSV"
        );
        let text = text.trim_end_matches('\0');
        let mut reading = Self::default();
        if fio::is_json(text) {
            fio::read(name, text, &mut reading)?;
        } else {
            table::read(name, text, &mut reading)?;
        }
        let more = reading.warnings.len().saturating_sub(MAX_WARNINGS);
        if more > 0 {
            reading.warnings.truncate(MAX_WARNINGS);
            reading.warn(name, format!("and {more} more warnings"));
        }
        Ok(reading)
    }

    pub(super) fn warn(&mut self, place: &str, warning: impl Display) {
        self.warnings.push(format!("{place}: {warning}"));
    }

    /// Takes a point whose figures are possible. An error is without its `place`.
    pub(super) fn add(&mut self, place: &str, point: Point) -> Result<()> {
        let points = &self.measurements.points;
        ensure!(
            points.len() < MAX_POINTS,
            "a file has at most {MAX_POINTS} points; a few dozen are enough for a fit"
        );
        let mut doubts = checks::check(&point)?;
        let mut earlier = points.iter().zip(&self.places);
        doubts.extend(earlier.find_map(|(other, at)| checks::disagreement(&point, other, at)));
        for doubt in doubts {
            self.warn(place, doubt);
        }
        self.measurements.points.push(point);
        self.places.push(place.into());
        Ok(())
    }
}
