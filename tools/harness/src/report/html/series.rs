// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The points of the line charts.

use super::charts::Axis;
use crate::{report::Report, snapshot::Latencies};
use flashbed_ftl::history::Traffic;

/// An axis that suits the longest of `reports`, and the seconds in its unit.
pub(super) fn time_axis(reports: &[Report]) -> (Axis, f64) {
    let longest = reports
        .iter()
        .map(|report| report.elapsed)
        .max()
        .unwrap_or_default();
    let (name, seconds) = match longest.as_secs() {
        0 => ("time, ms", 1e-3),
        1..7200 => ("time, s", 1.0),
        _ => ("time, hours", 3600.0),
    };
    (Axis::Linear(name), seconds)
}

/// A step for each interval that `value` has one for. It is given the interval's seconds.
fn steps(
    report: &Report,
    unit: f64,
    value: impl Fn(Traffic, f64) -> Option<f64>,
) -> Vec<(f64, f64)> {
    let history = &report.counted.history;
    let width = history.width().0 as f64 / 1e9;
    let mut intervals = Vec::from_iter(history.intervals());
    intervals.truncate(
        intervals
            .iter()
            .rposition(|&traffic| traffic != Traffic::default())
            .map_or(0, |last| last + 1),
    );
    let mut points = Vec::new();
    for (index, traffic) in intervals.into_iter().enumerate() {
        let start = index as f64 * width;
        // The last interval ends with the run, unless too little of it is left to give a rate.
        let length = (report.elapsed.as_secs_f64() - start).clamp(width / 4.0, width);
        points.extend(
            value(traffic, length)
                .into_iter()
                .flat_map(|value| [(start / unit, value), ((start + length) / unit, value)]),
        );
    }
    points
}

pub(super) fn throughput(report: &Report, unit: f64) -> Vec<(f64, f64)> {
    steps(report, unit, |traffic, seconds| {
        Some((traffic.read + traffic.written) as f64 / 1e6 / seconds)
    })
}

pub(super) fn amplification(report: &Report, unit: f64) -> Vec<(f64, f64)> {
    steps(report, unit, |traffic, _| {
        (traffic.written > 0).then(|| traffic.programmed as f64 / traffic.written as f64)
    })
}

/// The percentage of requests within each latency.
pub(super) fn distribution(latencies: &Latencies) -> Vec<(f64, f64)> {
    let (all, mut seen) = (latencies.count() as f64, 0.0);
    let mut points = Vec::new();
    for bucket in latencies.0.iter().filter(|bucket| bucket.count > 0) {
        // A logarithmic axis has no 0.
        let us = (bucket.total.0 as f64 / bucket.count as f64 / 1e3).max(0.1);
        points.push((us, 100.0 * seen / all));
        seen += bucket.count as f64;
        points.push((us, 100.0 * seen / all));
    }
    points
}
