// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The points that are kept out of the fit, to judge it by.

use super::knobs::collects;
use crate::{
    calibrate::workloads::{in_flight, is_mixed, manages_zone},
    measured::{Operation, Point},
};

/// One in so many workloads of a kind is kept out.
const ONE_IN: usize = 4;

/// What the workloads have in common that tell the same settings.
fn kind(point: &Point) -> impl PartialEq {
    let operation = if is_mixed(point) {
        Operation::MixedReads
    } else {
        point.operation
    };
    (
        operation,
        collects(point),
        point.conditions.beside.is_some(),
    )
}

/// The two latencies of a mix, and repeats, are one workload: either would give the other away.
fn is_same_workload(a: &Point, b: &Point) -> bool {
    let jobs = |point: &Point| {
        let mut conditions = point.conditions.clone();
        conditions.state.clear();
        (point.bs, point.iodepth, point.jobs, conditions)
    };
    kind(a) == kind(b) && jobs(a) == jobs(b)
}

/// Returns the points to fit, and those to keep out. The lightest and the heaviest workload of each
/// kind are fitted, since nothing else tells the idle latency and the limit.
pub(super) fn split(points: &[Point], seed: u64) -> (Vec<Point>, Vec<Point>) {
    let mut kinds: Vec<Vec<&Point>> = Vec::new();
    for point in points {
        match kinds.iter_mut().find(|own| kind(own[0]) == kind(point)) {
            Some(own) if own.iter().any(|other| is_same_workload(other, point)) => {}
            Some(own) => own.push(point),
            None => kinds.push(vec![point]),
        }
    }
    let (mut random, mut kept_out) = (fastrand::Rng::with_seed(seed), Vec::new());
    for mut own in kinds.into_iter().filter(|own| own.len() > 2) {
        let load = |point: &Point| {
            let conditions = &point.conditions;
            let size = if manages_zone(point) {
                conditions.zone_filled
            } else {
                Some((point.bs * in_flight(point)) as f64)
            };
            (size, conditions.offered_iops, conditions.filled)
        };
        own.sort_by(|a, b| {
            load(a)
                .partial_cmp(&load(b))
                .unwrap_or(std::cmp::Ordering::Equal)
        });
        let (count, last) = ((own.len() / ONE_IN).max(1), own.len() - 1);
        random.shuffle(&mut own[1..last]);
        kept_out.extend_from_slice(&own[1..=count]);
    }
    let is_fitted = |point: &Point| !kept_out.iter().any(|other| is_same_workload(other, point));
    points.iter().cloned().partition(is_fitted)
}
