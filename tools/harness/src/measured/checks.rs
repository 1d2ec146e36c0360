// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figures that no drive gives, or that contradict each other.

use super::{Operation, Point};
use crate::text::rounded;
use anyhow::{ensure, Result};
use std::ops::RangeInclusive;

const SECTOR: u64 = 512;
const MAX_BS: u64 = 64 << 20;
const MAX_IN_FLIGHT: u64 = 65_536;
const MAX_BYTES_PER_SECOND: f64 = 1e12;
const IOPS: RangeInclusive<f64> = 0.01..=1e8;
const LATENCY_US: RangeInclusive<f64> = 0.1..=1e8;
/// A drive that compresses programs less than it is given.
const WRITE_AMPLIFICATION: RangeInclusive<f64> = 0.1..=500.0;
/// Even low-latency flash takes longer for a random read.
const FASTEST_FLASH_US: f64 = 10.0;
/// What rounding and the ends of a run may add to a figure.
const SLACK: f64 = 1.25;

/// Refuses an impossible point, and returns what is only unlikely about it.
pub(super) fn check(point: &Point) -> Result<Vec<String>> {
    check_workload(point)?;
    check_ranges(point)?;
    check_rate(point)?;
    let doubts = [
        check_littles_law(point)?,
        check_tail(point)?,
        doubt_of_flash(point),
        check_write_amplification(point)?,
    ];
    Ok(doubts.into_iter().flatten().collect())
}

fn check_workload(point: &Point) -> Result<()> {
    let (rw, bs, conditions) = (point.rw(), point.bs, &point.conditions);
    if point.operation.manages_a_zone() {
        ensure!(
            conditions.zone_filled.is_some(),
            "the time of a {rw} depends on the zone's fill; give it in state, as in \"100 of 4096 blocks written\""
        );
    } else {
        ensure!(
            bs % SECTOR == 0 && (SECTOR..=MAX_BS).contains(&bs),
            "bs {bs} is not a multiple of 512 bytes from 512 to 64MiB; write 4096 or 4k"
        );
    }
    let (iodepth, jobs) = (point.iodepth, point.jobs);
    ensure!(
        (1..=MAX_IN_FLIGHT).contains(&(u64::from(iodepth) * u64::from(jobs))),
        "iodepth {iodepth} times jobs {jobs} is not from 1 to {MAX_IN_FLIGHT}"
    );
    let is_mix = conditions
        .read_share
        .is_some_and(|share| share > 0.0 && share < 1.0);
    ensure!(
        is_mix || !point.operation.is_mixed(),
        "{rw} needs a share of reads above 0 and below 100% in state, as in \"70% reads\""
    );
    ensure!(
        !is_mix || point.operation.is_mixed(),
        "state gives a share of reads, but {rw} is not a mix; write randrw:reads or randrw:writes"
    );
    Ok(())
}

fn check_ranges(point: &Point) -> Result<()> {
    let figures = [
        ("iops", point.iops, IOPS),
        ("mean_us", point.mean_us, LATENCY_US),
        ("p99_us", point.p99_us, LATENCY_US),
        (
            "write_amplification",
            point.write_amplification,
            WRITE_AMPLIFICATION,
        ),
    ];
    ensure!(
        figures.iter().any(|(_, figure, _)| figure.is_some()),
        "the row has none of iops, mean_us, p99_us and write_amplification"
    );
    for (name, figure, range) in figures {
        let Some(figure) = figure else { continue };
        ensure!(
            range.contains(&figure),
            "{name} {figure} is not from {} to {}; leave out a figure that was not measured",
            range.start(),
            range.end()
        );
    }
    let iops = point.iops.unwrap_or(0.0);
    ensure!(
        iops * point.bs as f64 <= MAX_BYTES_PER_SECOND,
        "iops {iops} at bs {} is over 1 TB/s; check their units",
        point.bs
    );
    Ok(())
}

/// Throughput times mean latency is the number of requests in flight.
fn check_littles_law(point: &Point) -> Result<Option<String>> {
    let (Some(iops), Some(mean_us)) = (point.iops, point.mean_us) else {
        return Ok(None);
    };
    let reads = point.conditions.read_share.unwrap_or(0.0);
    let share = match point.operation {
        Operation::MixedReads => reads,
        Operation::MixedWrites => 1.0 - reads,
        _ => 1.0,
    };
    let in_flight = iops * share * mean_us / 1e6;
    let slots = f64::from(point.iodepth) * f64::from(point.jobs);
    let finding = format!(
        "iops {} at mean_us {} is {} requests in flight, but iodepth times jobs is {slots}",
        rounded(iops),
        rounded(mean_us),
        rounded(in_flight)
    );
    let fills_its_queue = point.conditions.offered_iops.is_none()
        && !point.operation.is_mixed()
        && !point.operation.manages_a_zone();
    ensure!(
        in_flight <= slots * SLACK,
        "{finding}; check the units, iodepth and jobs"
    );
    ensure!(
        !fills_its_queue || in_flight >= slots / 100.0,
        "{finding}; check the units, or give a limited rate in state, as in \"offered 1000 IOPS\""
    );
    let is_short = fills_its_queue && in_flight < slots * 0.6;
    Ok(is_short.then(|| format!("{finding}, so the host set the pace, not the drive")))
}

fn check_tail(point: &Point) -> Result<Option<String>> {
    let (Some(mean), Some(p99)) = (point.mean_us, point.p99_us) else {
        return Ok(None);
    };
    // The slowest hundredth alone would make the mean larger.
    ensure!(
        p99 <= 100.0 * SLACK * mean,
        "p99_us {p99} cannot be over 100 times mean_us {mean}; check their units"
    );
    ensure!(
        p99 >= mean / 200.0,
        "p99_us {p99} is under a 200th of mean_us {mean}; check their units"
    );
    Ok((p99 < 0.9 * mean).then(|| {
        format!("p99_us {p99} is below mean_us {mean}: they are swapped, or a few requests stalled for long")
    }))
}

fn doubt_of_flash(point: &Point) -> Option<String> {
    let mean = point.mean_us.filter(|&mean| mean < FASTEST_FLASH_US)?;
    (point.operation == Operation::RandRead).then(|| {
        format!("random reads in {mean} µs are faster than flash; a drive answers so for space that was never written")
    })
}

fn check_rate(point: &Point) -> Result<()> {
    let (Some(iops), Some(offered)) = (point.iops, point.conditions.offered_iops) else {
        return Ok(());
    };
    // In a mix, the offered rate is that of the writes alone.
    let writes = match point.conditions.read_share {
        Some(reads) if point.operation.is_mixed() => 1.0 - reads,
        _ => 1.0,
    };
    ensure!(
        iops * writes <= offered * SLACK,
        "iops {iops} is more than the {offered} that were offered; give the rate of all jobs together"
    );
    Ok(())
}

fn check_write_amplification(point: &Point) -> Result<Option<String>> {
    let Some(figure) = point.write_amplification else {
        return Ok(None);
    };
    let only_reads = matches!(point.operation, Operation::Read | Operation::RandRead);
    ensure!(
        !only_reads || point.conditions.beside.is_some(),
        "{} writes nothing, so it has no write_amplification; leave that empty",
        point.rw()
    );
    Ok((figure < 0.99).then(|| {
        format!("write_amplification {figure} is below 1, which takes a drive that compresses; the model does not")
    }))
}

/// A remark if `point` repeats the workload of the `earlier` one at `place`, with other figures.
pub(super) fn disagreement(point: &Point, earlier: &Point, place: &str) -> Option<String> {
    let workload = |point: &Point| (point.operation, point.bs, point.iodepth, point.jobs);
    if workload(point) != workload(earlier) || point.conditions != earlier.conditions {
        return None;
    }
    let pairs = [
        ("iops", point.iops, earlier.iops),
        ("mean_us", point.mean_us, earlier.mean_us),
        (
            "write_amplification",
            point.write_amplification,
            earlier.write_amplification,
        ),
    ];
    pairs.into_iter().find_map(|(name, own, other)| {
        let (own, other) = (own?, other?);
        (own.max(other) > own.min(other) * SLACK).then(|| {
            format!(
                "{name} is {}, but {} for the same workload at {place}; no profile gives both",
                rounded(own),
                rounded(other)
            )
        })
    })
}
