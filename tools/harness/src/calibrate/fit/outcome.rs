// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A fitted drive: how good it is, and its profile.

use super::{
    knobs::{collects, has_reads, has_writes, interferes, KNOBS},
    Origin,
};
use crate::{
    calibrate::{
        comparison::{median, CLOSE},
        Compared, Comparison, Metric,
    },
    measured::{Operation, Point},
    settings,
};
use flashbed_ftl::settings::{Key, Settings};
use serde_json::{json, Map, Value};

/// How near a fitted drive is to the measured one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Quality {
    /// A median error of at most 5%, and nine points in ten within 20%.
    Good,
    /// At most 15%, and two in three.
    Fair,
    /// No point could be kept out of the fit, so its errors say little.
    Unchecked,
    /// Any worse.
    Poor,
}

impl Quality {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        ["good", "fair", "unchecked", "poor"][self as usize]
    }
}

/// The largest error of a point, other than in its p99 if it has another figure.
fn error(row: &Compared) -> f64 {
    let main = [Metric::Iops, Metric::Mean, Metric::WriteAmplification];
    let largest = main
        .iter()
        .filter_map(|&metric| row.error(metric))
        .map(f64::abs)
        .reduce(f64::max);
    largest
        .or(row.error(Metric::P99).map(f64::abs))
        .unwrap_or(f64::INFINITY)
}

/// The result of a fit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// Those of the profile.
    pub settings: Settings,
    pub(super) origins: Vec<(Key, Origin)>,
    /// The points that the settings were fitted to.
    pub fitted: Comparison,
    /// The points that the fit did not see.
    pub held_out: Comparison,
    pub(super) notes: Vec<(String, String)>,
    /// The 4 KiB units that the search has simulated.
    pub spent: u64,
    pub(super) is_judged_in_full: bool,
}

impl Fitted {
    fn rows(&self) -> impl Iterator<Item = &Compared> {
        self.fitted.points.iter().chain(&self.held_out.points)
    }

    /// The points that are over 20% off.
    fn far(&self) -> usize {
        self.rows().filter(|row| error(row) > CLOSE).count()
    }

    /// By the worse of the medians of the fitted and the held-out points, and the share of all that are close.
    pub fn quality(&self) -> Quality {
        let medians = [&self.fitted, &self.held_out]
            .map(|some| median(some.points.iter().map(error).collect()));
        let worst = medians.into_iter().flatten().fold(0.0, f64::max);
        let (far, all) = (self.far(), self.rows().count());
        match () {
            _ if worst > 0.15 || 3 * far > all => Quality::Poor,
            _ if self.held_out.points.is_empty() => Quality::Unchecked,
            _ if worst > 0.05 || 10 * far > all => Quality::Fair,
            _ => Quality::Good,
        }
    }

    /// The quality, in a sentence.
    pub fn verdict(&self) -> String {
        let advice = match self.quality() {
            Quality::Good => "",
            Quality::Fair => " See whether the points that matter to you are among those that are close.",
            Quality::Unchecked => " There are too few points of a kind to keep any out, so other workloads may be far off.",
            Quality::Poor => " Do not take this profile's figures for the drive's. More points, known settings or a larger --budget may help.",
        };
        let (name, far, all) = (self.quality().name(), self.far(), self.rows().count());
        format!("The fit is {name}, with {far} of {all} points over 20% off.{advice}")
    }

    /// What the points leave open.
    pub fn limits(&self) -> Vec<&'static str> {
        let lacks =
            |is_one: fn(&Point) -> bool| !self.fitted.points.iter().any(|row| is_one(&row.point));
        let (reads, writes) = (!lacks(has_reads), !lacks(has_writes));
        let is_zoned = self.settings.value(Key::Ftl).choice() == Some("zoned");
        let is_steady: fn(&Point) -> bool = |point| collects(point) && point.conditions.steady;
        let limits = [
            (!reads, "No point has reads, so the times of reads are not the drive's."),
            (reads && lacks(|point| point.operation == Operation::RandRead), "No point has random reads alone, so the planes, channels and page size are little more than guesses."),
            (!writes, "No point has writes, so the times of writes are not the drive's."),
            (writes && !is_zoned && lacks(is_steady), "No write is in a steady state, so garbage collection is not the drive's."),
            (reads && writes && lacks(interferes), "No point has reads beside writes, so how they delay each other is not fitted."),
            (is_zoned && lacks(|point| point.bs == 0), "No point finishes or resets a zone, so those times are not the drive's."),
            (self.origin(Key::Capacity) == Origin::Default, "The points do not give the capacity; --capacity does."),
            (!self.is_judged_in_full, "To stay within --budget, these errors are from shorter runs or a smaller drive than those of `flashbed validate`."),
        ];
        limits
            .into_iter()
            .filter_map(|(holds, text)| holds.then_some(text))
            .collect()
    }

    /// Where the value of `key` comes from.
    pub fn origin(&self, key: Key) -> Origin {
        let found = self.origins.iter().find(|(other, _)| *other == key);
        found.map_or(Origin::Default, |&(_, origin)| origin)
    }

    /// The settings of the profile, and those that other points might have told.
    pub fn keys(&self) -> impl Iterator<Item = Key> + '_ {
        let is_zoned = self.settings.value(Key::Ftl).choice() == Some("zoned");
        Key::ALL.iter().copied().filter(move |&key| {
            let is_of_zones = key.name().starts_with("zone_") || key.name().contains("append");
            let could_be_told = key == Key::Capacity || KNOBS.iter().any(|knob| knob.key == key);
            self.origin(key) != Origin::Default || could_be_told && (is_zoned || !is_of_zones)
        })
    }

    /// The errors in a line each, the verdict and the limits.
    pub fn summary(&self) -> Vec<String> {
        let errors = [("Fitted", &self.fitted), ("Held out", &self.held_out)];
        let errors = errors.map(|(name, points)| format!("{name}: {}", points.summary()));
        let limits = self.limits().into_iter().map(String::from);
        errors
            .into_iter()
            .chain([self.verdict()])
            .chain(limits)
            .collect()
    }

    /// A file for `--profile`.
    pub fn to_profile(&self) -> String {
        let mut text = String::from("# A profile by `flashbed calibrate`. Fitted values give the drive's figures, but need not be its parts'.\n");
        let notes = self
            .notes
            .iter()
            .take(20)
            .map(|(name, value)| format!("{name}: {value}"));
        for line in notes.chain(self.summary()) {
            let line = line
                .chars()
                .take(300)
                .map(|letter| if letter.is_control() { ' ' } else { letter });
            text += &format!("# {}\n", String::from_iter(line));
        }
        text += "\nformat = 1\n";
        let (defaults, own): (Vec<_>, Vec<_>) = self
            .keys()
            .partition(|&key| self.origin(key) == Origin::Default);
        let line = |key: Key| {
            let value = self.settings.value(key).to_string();
            let quote = if value.contains(char::is_alphabetic) {
                "\""
            } else {
                ""
            };
            let setting = format!("{} = {quote}{value}{quote}", key.name());
            format!("{setting:36} # {}\n", self.origin(key).name())
        };
        text.extend(own.into_iter().map(line));
        text += "\n# No point tells these, or they fit as they are.\n";
        text.extend(defaults.into_iter().map(|key| format!("# {}", line(key))));
        text
    }

    /// Sizes are in bytes, times in microseconds, and errors are shares.
    pub fn to_json(&self) -> Value {
        let values = settings::to_json(&self.settings);
        let setting = |key: Key| {
            (
                key.name().into(),
                json!({"value": values[key.name()], "origin": self.origin(key).name()}),
            )
        };
        json!({
            "quality": self.quality().name(),
            "limits": self.limits(),
            "simulated_units": self.spent,
            "settings": Map::from_iter(self.keys().map(setting)),
            "fitted": self.fitted.to_json(),
            "held_out": self.held_out.to_json(),
        })
    }
}
