// SPDX-License-Identifier: GPL-2.0 OR MIT

//! All that `--destroy-data` measures, in its order.

use super::{
    addresses::Addresses,
    bench::{Bench, Load},
    disk::Disk,
    grid::{self, Series, LARGE_WRITE},
    queue::{Length, Queue, Stream},
    reads,
    space::Space,
    zones::{Zone, Zones},
};
use crate::{
    measured::{Beside, Conditions, Operation, Point},
    progress::Progress,
    signals,
};
use anyhow::Result;
use std::{
    ops::Range,
    time::{Duration, Instant},
};

const MIB: u64 = 1 << 20;
/// The steps of the bar of a long write.
const STEPS: u64 = 50;
/// Garbage collection is steady after random writes of so many times the capacity.
const AGEING_PASSES: u64 = 2;
/// A guess at how much it slows them, for an estimate of their time.
const AGEING_SLOWDOWN: f64 = 4.0;
/// Without `--steady`, a drive is aged only if that takes the time of so many points.
const AGEING_POINTS: f64 = 30.0;

pub(super) fn measure(bench: &mut Bench<'_>, steady: bool) -> Result<()> {
    let (disk, space) = (bench.disk, Space::of(bench.disk));
    if !space.empty_drive()? {
        bench
            .warnings
            .push("it takes no discards, so its writes may have met garbage collection".into());
    }
    let speeds = measure_empty_drive(bench, &space)?;

    // Enough to reach every plane and to miss every cache, and no more than a few seconds' writes.
    let bytes = (disk.capacity / 256)
        .clamp(128 * MIB, 4096 * MIB)
        .min(space.bytes() / 4);
    let (data, rest) = space.split(bytes.next_multiple_of(MIB));
    rest_after_emptying(&space, bench.time)?;
    fill(disk, &data)?;
    disk.flush()?;
    signals::sleep_until(Instant::now(), bench.time)?;
    reads::measure(bench, &data)?;
    measure_reads_beside_writes(bench, &data, &rest, speeds.large)?;

    let ageing_seconds = AGEING_SLOWDOWN * (AGEING_PASSES * disk.capacity) as f64 / speeds.small;
    match &disk.zones {
        Some(zones) => measure_zone_commands(bench, zones),
        None if steady || ageing_seconds <= AGEING_POINTS * bench.time.as_secs_f64() => {
            measure_steady_drive(bench)
        }
        None => {
            bench.warnings.push("garbage collection was not measured, so over-provisioning is not known; --steady does that".into());
            Ok(())
        }
    }
}

fn writer(addresses: Addresses, depth: u32) -> Stream {
    Stream {
        writes: true,
        depth,
        addresses,
        interval: None,
        is_measured: true,
    }
}

fn rest_after_emptying(space: &Space<'_>, time: Duration) -> Result<()> {
    space.empty()?;
    signals::sleep_until(Instant::now(), time / 4)
}

/// Sends so many `requests` of `stream`, with a bar.
fn write_long(disk: &Disk, name: &'static str, stream: Stream, requests: u64) -> Result<()> {
    let mut progress = Progress::new(name, STEPS);
    let mut queue = Queue::new(&disk.file, vec![stream])?;
    for _ in 0..STEPS {
        queue.send_all(requests.div_ceil(STEPS))?;
        progress.step()?;
    }
    Ok(())
}

fn fill(disk: &Disk, ranges: &[Range<u64>]) -> Result<()> {
    let addresses = Addresses::once(ranges, LARGE_WRITE);
    let (requests, depth) = (
        addresses.requests(),
        if disk.zones.is_some() { 1 } else { 8 },
    );
    write_long(disk, "writing data", writer(addresses, depth), requests)
}

/// The most bytes a second that writes reached.
#[derive(Default)]
struct Speeds {
    small: f64,
    large: f64,
}

/// A third of it fills the drive's buffer, and does not count.
fn write_load(streams: Vec<Stream>, time: Duration, requests: u64) -> Load {
    let third = Length {
        time: time / 3,
        requests: requests / 3,
    };
    Load {
        threads: vec![streams],
        warm_up: third,
        counted: Length {
            time: 2 * third.time,
            requests: 2 * third.requests,
        },
    }
}

fn measure_empty_drive(bench: &mut Bench<'_>, space: &Space<'_>) -> Result<Speeds> {
    let is_zoned = bench.disk.zones.is_some();
    let grid = if is_zoned {
        grid::ZONE_WRITES
    } else {
        grid::WRITES
    };
    let (points, time) = (grid::points(grid), bench.time);
    // All points together write less than the drive holds, so that a small one need not collect garbage.
    // Zones are reset between points, and never collected.
    let bytes = match is_zoned {
        true => (space.bytes() / 4).min(bench.disk.capacity / 64 + 128 * MIB),
        false => space.bytes().min(bench.disk.capacity / (points + 6)),
    };
    let streams = |series: &Series, depth: u32| {
        let in_order = |job, jobs| Addresses::once(&space.share(job, jobs), series.bs);
        match series.operation {
            _ if is_zoned && depth > space.max_jobs() => None,
            _ if is_zoned => Some(
                (0..depth)
                    .map(|job| writer(in_order(job, depth), 1))
                    .collect(),
            ),
            Operation::RandWrite => Some(vec![writer(
                Addresses::random(&space.share(0, 1), series.bs),
                depth,
            )]),
            _ => Some(vec![writer(in_order(0, 1), depth)]),
        }
    };
    let conditions = Conditions {
        filled: Some(0.0),
        ..Conditions::default()
    };
    let mut progress = Progress::new("measuring writes", points);
    let mut speeds = Speeds::default();
    for series in grid {
        let iops = bench.series(series, &conditions, &mut progress, |depth| {
            rest_after_emptying(space, time)?;
            Ok(streams(series, depth).map(|streams| write_load(streams, time, bytes / series.bs)))
        })?;
        let speed = iops * series.bs as f64;
        speeds.large = speeds.large.max(speed);
        if series.operation == Operation::RandWrite {
            speeds.small = speed;
        }
    }
    Ok(speeds)
}

/// The writes go to `rest`, at a quarter of the drive's `speed` if they have room for that.
fn measure_reads_beside_writes(
    bench: &mut Bench<'_>,
    data: &[Range<u64>],
    rest: &[Range<u64>],
    speed: f64,
) -> Result<()> {
    let (series, time) = (grid::READS_BESIDE_WRITES, bench.time);
    let mut addresses = Addresses::once(rest, LARGE_WRITE);
    let room = (addresses.requests() * LARGE_WRITE).min(bench.disk.capacity / 16 + 64 * MIB) as f64;
    let rate = (speed / 4.0).min(room / (4.0 * time.as_secs_f64()));
    let beside = Beside {
        bs: LARGE_WRITE,
        bytes_per_second: rate as u64 / LARGE_WRITE * LARGE_WRITE,
    };
    // So few writes would meet the reads only by chance.
    if (beside.bytes_per_second / LARGE_WRITE) as f64 * time.as_secs_f64() < 16.0 {
        return Ok(());
    }
    let conditions = Conditions {
        beside: Some(beside),
        ..Conditions::default()
    };
    let disk = bench.disk;
    let mut progress = Progress::new("measuring reads beside writes", grid::points(&[series]));
    let load = |depth| {
        disk.flush()?;
        if disk.zones.is_some() {
            // The point before has moved their write pointers.
            let zones = Zones::report(&disk.file)?.sequential;
            let unwritten = zones.iter().map(|zone| zone.written().end..zone.room().end);
            addresses = Addresses::once(&Vec::from_iter(unwritten), LARGE_WRITE);
        }
        let mut load = reads::load(&series, depth, data, time);
        if let Some(load) = &mut load {
            load.threads[0].push(Stream {
                interval: Some(Duration::from_secs_f64(
                    LARGE_WRITE as f64 / beside.bytes_per_second as f64,
                )),
                is_measured: false,
                ..writer(addresses.clone(), 1)
            });
        }
        Ok(load)
    };
    bench
        .series(&series, &conditions, &mut progress, load)
        .map(drop)
}

fn measure_steady_drive(bench: &mut Bench<'_>) -> Result<()> {
    let (disk, time) = (bench.disk, bench.time);
    let series = Series {
        bs: disk.block,
        ..grid::STEADY_WRITES
    };
    let all = Vec::from_iter(Some(0..disk.capacity / disk.block * disk.block));
    let at_random = |depth| writer(Addresses::random(&all, series.bs), depth);
    fill(disk, &all)?;
    write_long(
        disk,
        "ageing the drive",
        at_random(32),
        AGEING_PASSES * disk.capacity / series.bs,
    )?;
    let conditions = Conditions {
        steady: true,
        filled: Some(1.0),
        ..Conditions::default()
    };
    let mut progress = Progress::new("measuring garbage collection", grid::points(&[series]));
    let load = |depth| Ok(Some(write_load(vec![at_random(depth)], 4 * time, u64::MAX)));
    bench
        .series(&series, &conditions, &mut progress, load)
        .map(drop)
}

fn measure_zone_commands(bench: &mut Bench<'_>, zones: &Zones) -> Result<()> {
    /// Each with the quarters of the zone that are written before it.
    const COMMANDS: [(Operation, u64); 4] = [
        (Operation::ZoneFinish, 1),
        (Operation::ZoneFinish, 3),
        (Operation::ZoneReset, 1),
        (Operation::ZoneReset, 4),
    ];
    const REPEATS: usize = 3;
    let (disk, zone): (_, &Zone) = (bench.disk, &zones.sequential[0]);
    let mut progress = Progress::new("measuring zone commands", COMMANDS.len() as u64);
    Zones::reset_all(&disk.file)?;
    for (operation, quarters) in COMMANDS {
        let (start, blocks) = (zone.room().start, zones.capacity() / disk.block);
        let written = blocks * quarters / 4;
        let mut times = [0.0; REPEATS];
        for time in &mut times {
            fill(
                disk,
                &Vec::from_iter(Some(start..start + written * disk.block)),
            )?;
            // No flush: what the drive keeps in its buffer is part of the cost of a finish.
            signals::sleep_until(Instant::now(), bench.time / 8)?;
            let began = Instant::now();
            match operation {
                Operation::ZoneFinish => zone.finish(&disk.file)?,
                _ => zone.reset(&disk.file)?,
            }
            *time = began.elapsed().as_secs_f64() * 1e6;
            zone.reset(&disk.file)?;
        }
        times.sort_by(f64::total_cmp);
        // The host's part in an ioctl cannot be told from the drive's, so it must be small.
        if times[REPEATS / 2] > 40.0 * bench.host_us() {
            let mut point = Point::new(operation, 0, 1, 1);
            point.mean_us = Some(times[REPEATS / 2]);
            point.conditions.zone_filled = Some(written as f64 / blocks as f64);
            point.conditions.zone_blocks = Some(blocks * disk.block / 4096);
            bench.add(point);
        }
        progress.step()?;
    }
    Ok(())
}
