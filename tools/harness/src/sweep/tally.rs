// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What became of a sweep's points, added up one at a time.

use crate::ineffective::setting_in;
use serde_json::Value;

/// How the points of a grid, or of a part of it, stand.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// All of them.
    pub points: usize,
    /// Those that have not finished.
    pub missing: usize,
    /// Those that ended in an error.
    pub failed: usize,
    /// That of the first.
    pub first_error: Option<String>,
    /// `None` before the first report.
    ineffective: Option<Vec<String>>,
}

impl Tally {
    /// Counts a point by its report or `error`, if it has finished.
    pub(super) fn count(&mut self, result: Option<&Value>) {
        self.points += 1;
        let Some(result) = result else {
            self.missing += 1;
            return;
        };
        if let Some(error) = result["error"].as_str() {
            self.failed += 1;
            self.first_error.get_or_insert_with(|| error.into());
        }
        if let Some(warnings) = result["warnings"].as_array() {
            let warnings = || warnings.iter().filter_map(Value::as_str);
            let first = || warnings().map(String::from).collect();
            self.ineffective.get_or_insert_with(first).retain(|kept| {
                let name = setting_in(kept);
                name.is_some() && warnings().any(|other| setting_in(other) == name)
            });
        }
    }

    /// The warnings for the settings that have no effect at any point.
    pub fn ineffective(&self) -> &[String] {
        self.ineffective.as_deref().unwrap_or_default()
    }
}
