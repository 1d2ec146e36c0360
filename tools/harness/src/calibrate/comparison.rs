// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measured points beside simulated ones, and their errors.

use crate::{measured::Point, text::rounded};
use flashbed_ftl::settings::ExactSize;
use serde_json::{json, Map, Value};

/// An IOPS within this share of the measured one counts as close.
pub(super) const CLOSE: f64 = 0.2;

/// A figure of a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// Requests a second.
    Iops,
    /// The mean latency, in microseconds.
    Mean,
    /// The 99th percentile of the latency, in microseconds.
    P99,
    /// Bytes programmed for each byte written.
    WriteAmplification,
}

impl Metric {
    /// In the order of a table's columns.
    pub const ALL: &[Self] = &[Self::Iops, Self::Mean, Self::P99, Self::WriteAmplification];

    /// Its column in a table of measurements, and its key in JSON.
    pub fn key(self) -> &'static str {
        ["iops", "mean_us", "p99_us", "write_amplification"][self as usize]
    }

    /// What a sentence calls it.
    pub fn name(self) -> &'static str {
        ["IOPS", "mean latency", "p99 latency", "write amplification"][self as usize]
    }

    /// Its value in `point`, if it has one that an error can be taken against.
    pub fn of(self, point: &Point) -> Option<f64> {
        let figures = [
            point.iops,
            point.mean_us,
            point.p99_us,
            point.write_amplification,
        ];
        figures[self as usize].filter(|&figure| figure > 0.0)
    }
}

/// What a simulation gave for each [`Metric`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figures(pub(super) [Option<f64>; 4]);

impl Figures {
    /// The value of `metric`, if the workload has one.
    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.0[metric as usize]
    }
}

/// A measured point, and the same workload on a simulated drive.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compared {
    /// What was measured.
    pub point: Point,
    /// What the simulation gave, or why the drive cannot run the workload.
    pub simulated: Result<Figures, String>,
}

impl Compared {
    /// The measured and the simulated value, if there are both.
    pub fn pair(&self, metric: Metric) -> Option<(f64, f64)> {
        let simulated = self.simulated.as_ref().ok()?.get(metric);
        metric.of(&self.point).zip(simulated)
    }

    /// How far the simulated value is above the measured one, as a share of that.
    pub fn error(&self, metric: Metric) -> Option<f64> {
        let (measured, simulated) = self.pair(metric)?;
        Some(simulated / measured - 1.0)
    }

    fn to_row(&self) -> Vec<String> {
        let point = &self.point;
        let bs = match point.bs {
            0 => "-".into(),
            bytes => ExactSize(bytes).to_string(),
        };
        let mut row = vec![
            point.rw().into(),
            bs,
            format!("{}x{}", point.jobs, point.iodepth),
        ];
        for &metric in Metric::ALL {
            let text = |value: Option<f64>| value.map_or("-".into(), rounded);
            let simulated = self.pair(metric).map(|(_, simulated)| simulated);
            let error = self
                .error(metric)
                .map(|error| format!("{:+.1}%", 100.0 * error));
            row.extend([
                text(metric.of(point)),
                text(simulated),
                error.unwrap_or("-".into()),
            ]);
        }
        let state = point.conditions.state.replace(char::is_control, " ");
        row.push(match &self.simulated {
            Ok(_) => state,
            Err(why) => format!("{state} (not simulated: {why})"),
        });
        row
    }

    fn to_json(&self) -> Value {
        let point = &self.point;
        let simulated = self.simulated.as_ref();
        json!({
            "rw": point.rw(), "bs": point.bs, "iodepth": point.iodepth, "jobs": point.jobs,
            "state": point.conditions.state,
            "measured": by_metric(|metric| metric.of(point)),
            "simulated": by_metric(|metric| simulated.ok()?.get(metric)),
            "error": by_metric(|metric| self.error(metric)),
            "not_simulated": simulated.err(),
        })
    }
}

fn by_metric(value: impl Fn(Metric) -> Option<f64>) -> Value {
    let entry = |&metric: &Metric| (metric.key().into(), json!(value(metric)));
    Map::from_iter(Metric::ALL.iter().map(entry)).into()
}

pub(super) fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let (below, above) = (values.len().checked_sub(1)? / 2, values.len() / 2);
    Some((values[below] + values[above]) / 2.0)
}

/// Some points of one drive.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Comparison {
    /// In the order of their table.
    pub points: Vec<Compared>,
}

impl Comparison {
    pub(super) fn of(points: &[Point], simulated: Vec<Result<Figures, String>>) -> Self {
        let compared = |(point, simulated)| Compared { point, simulated };
        let points = points
            .iter()
            .cloned()
            .zip(simulated)
            .map(compared)
            .collect();
        Self { points }
    }

    /// The sizes of the errors in `metric`.
    fn errors(&self, metric: Metric) -> Vec<f64> {
        let errors = self.points.iter().filter_map(|point| point.error(metric));
        errors.map(f64::abs).collect()
    }

    /// The median size of the errors in `metric`, if any point has one.
    pub fn median_error(&self, metric: Metric) -> Option<f64> {
        median(self.errors(metric))
    }

    /// The share of the points with a measured IOPS that the simulation is within 20% of. One that
    /// could not be simulated is not.
    pub fn share_close(&self) -> Option<f64> {
        let measured = self
            .points
            .iter()
            .filter_map(|row| Metric::Iops.of(&row.point));
        let (all, errors) = (measured.count(), self.errors(Metric::Iops));
        let close = errors.iter().filter(|&&error| error <= CLOSE).count();
        (all > 0).then(|| close as f64 / all as f64)
    }

    /// How many points the drive could not run.
    pub fn not_simulated(&self) -> usize {
        self.points
            .iter()
            .filter(|point| point.simulated.is_err())
            .count()
    }

    /// The errors in a line.
    pub fn summary(&self) -> String {
        let medians = Vec::from_iter(Metric::ALL.iter().filter_map(|&metric| {
            let error = 100.0 * self.median_error(metric)?;
            Some(format!("{error:.1}% in {}", metric.name()))
        }));
        let count = self.points.len();
        let mut text = format!("{count} point{}", if count == 1 { "" } else { "s" });
        if !medians.is_empty() {
            text += &format!("; median error {}", medians.join(", "));
        }
        if let Some(share) = self.share_close() {
            text += &format!("; {:.0}% are within 20% in IOPS", (100.0 * share).floor());
        }
        if self.not_simulated() > 0 {
            text += &format!("; {} could not be simulated", self.not_simulated());
        }
        text
    }

    /// A row of headings, and one for each point.
    pub fn table(&self) -> Vec<Vec<String>> {
        let mut headings = vec!["RW", "BS", "JOBSxDEPTH"];
        for measured in ["IOPS", "MEAN µs", "P99 µs", "WA"] {
            headings.extend([measured, "OURS", "ERROR"]);
        }
        headings.push("STATE");
        let headings = headings.into_iter().map(String::from).collect();
        let rows = self.points.iter().map(Compared::to_row);
        let rows = Vec::from_iter([headings].into_iter().chain(rows));

        // Columns that are empty throughout only make the lines long.
        let is_used = |column: usize| rows[1..].iter().any(|row: &Vec<String>| row[column] != "-");
        let used = Vec::from_iter((0..rows[0].len()).filter(|&column| is_used(column)));
        let narrowed = |row: &Vec<String>| used.iter().map(|&column| row[column].clone()).collect();
        rows.iter().map(narrowed).collect()
    }

    /// Errors are shares: 0.05 is 5%.
    pub fn to_json(&self) -> Value {
        json!({
            "median_error": by_metric(|metric| self.median_error(metric)),
            "iops_within_20_percent": self.share_close(),
            "not_simulated": self.not_simulated(),
            "points": Vec::from_iter(self.points.iter().map(Compared::to_json)),
        })
    }
}
