// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a search starts: values that follow from single points, and the alternatives to them.

use super::{
    knobs::{collects, has_reads, has_writes, Guess, Knob, KIB, MIB, US},
    queueing::amplification,
};
use crate::{
    calibrate::workloads::{in_flight, is_read},
    measured::{Operation, Point},
};
use flashbed_ftl::settings::Key::{self, *};

/// Values for some settings, which are taken together or not at all.
pub(super) type Change = Vec<(Key, f64)>;

/// The mean latency, in nanoseconds.
pub(super) fn latency(point: &Point) -> Option<f64> {
    let iops = point
        .iops
        .filter(|_| point.conditions.offered_iops.is_none());
    let by_littles_law = iops.map(|iops| in_flight(point) as f64 * 1e9 / iops);
    point.mean_us.map(|mean| mean * US).or(by_littles_law)
}

/// Some points, and the extremes among them.
struct Points<'a>(Vec<&'a Point>);

impl<'a> Points<'a> {
    fn of(points: &'a [Point], is_one: impl Fn(&Point) -> bool) -> Self {
        Self(points.iter().filter(|point| is_one(point)).collect())
    }

    /// The one with the least latency, and that latency.
    fn quickest(&self) -> Option<(&'a Point, f64)> {
        let timed = self
            .0
            .iter()
            .filter_map(|&point| Some((point, latency(point)?)));
        timed.min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The most requests in a nanosecond, each counted as its `weight`.
    fn most(&self, weight: impl Fn(&Point) -> f64) -> Option<f64> {
        let rate = |point: &&Point| {
            let rate = point.iops.map(|iops| iops / 1e9);
            Some(
                weight(point)
                    * rate.or(latency(point).map(|time| in_flight(point) as f64 / time))?,
            )
        };
        self.0.iter().filter_map(rate).reduce(f64::max)
    }
}

fn bytes(point: &Point) -> f64 {
    point.bs as f64
}

fn is_random_read(point: &Point) -> bool {
    matches!(point.operation, Operation::RandRead | Operation::MixedReads)
}

fn is_write(point: &Point) -> bool {
    has_writes(point) && point.operation != Operation::MixedReads
}

/// A buffer that keeps every plane busy.
fn ample_buffer(drive: &Guess) -> f64 {
    (8.0 * drive[Planes] * drive[PageSize]).clamp(MIB, 16.0 * MIB)
}

fn of_reads(points: &[Point], drive: &Guess) -> Change {
    let (all, mut change) = (Points::of(points, has_reads), Change::new());
    let random = Points::of(points, is_random_read);
    let Some((point, least)) = random.quickest().or(all.quickest()) else {
        return change;
    };
    // A plane is held for no longer than a request takes, or than the highest rate allows.
    let pages = |point: &Point| (bytes(point) / drive[PageSize]).max(1.0);
    let reads = Points::of(points, |point| point.operation == Operation::RandRead);
    let held = reads
        .most(pages)
        .map_or(least, |rate| 0.85 * drive[Planes] / rate)
        .min(0.9 * least);
    let core = all
        .most(|_| 1.0)
        .map_or(0.0, |rate| 0.7 / rate)
        .min(0.05 * least);
    change.extend([
        (ReadUs, 0.85 * held),
        (FirmwareReadUs, least - held),
        (ControllerReadUs, core),
    ]);
    if let Some(p99) = point.p99_us.filter(|_| in_flight(point) == 1) {
        change.push((
            ReadVariationPercent,
            (100.0 * (p99 * US - least) / held).clamp(0.0, 50.0),
        ));
    }
    let in_order = Points::of(points, |point| point.operation == Operation::Read).quickest();
    if let Some((_, time)) = in_order.filter(|&(_, time)| time < 0.7 * least) {
        change.extend([
            (ReadAhead, MIB),
            (FirmwareReadUs, 0.6 * time),
            (ReadUs, 0.85 * (least - 0.6 * time)),
        ]);
    }
    change
}

fn of_writes(points: &[Point], drive: &Guess) -> Change {
    let (all, mut change) = (Points::of(points, is_write), Change::new());
    let programmed = |point: &Point| bytes(point) * point.write_amplification.unwrap_or(1.0);
    let (Some((point, least)), Some(rate)) = (all.quickest(), all.most(programmed)) else {
        return change;
    };
    let program = 0.9 * drive[Planes] * drive[PageSize] / rate;
    let unbuffered = program * (bytes(point) / drive[PageSize]).min(1.0);
    let is_buffered = least < 0.6 * unbuffered;
    change.extend([
        (ProgramUs, program),
        (
            WriteBuffer,
            if is_buffered {
                ample_buffer(drive)
            } else {
                0.0
            },
        ),
        (
            FirmwareWriteUs,
            least * if is_buffered { 0.5 } else { 0.03 },
        ),
        (
            ControllerWriteUs,
            all.most(|_| 1.0)
                .map_or(0.0, |rate| 0.7 / rate)
                .min(0.3 * least),
        ),
    ]);

    // What a first fill programs beyond its data is parity.
    let fresh = all
        .0
        .iter()
        .filter(|point| !collects(point) && point.bs >= 64 << 10);
    let parity = fresh
        .filter_map(|point| point.write_amplification)
        .reduce(f64::min);
    let parity = parity.filter(|factor| (1.005..1.35).contains(factor));
    change.extend(parity.map(|factor| (ParityStripe, (1.0 / (factor - 1.0)).round())));

    let is_steady =
        |point: &&&Point| point.conditions.steady && point.operation == Operation::RandWrite;
    let filled = |point: &Point| point.conditions.filled.unwrap_or(1.0);
    if let Some(fullest) = all
        .0
        .iter()
        .filter(is_steady)
        .max_by(|a, b| filled(a).total_cmp(&filled(b)))
    {
        let slowdown = fullest
            .iops
            .map(|iops| (0.8 * rate * 1e9 / (iops * bytes(fullest))).max(2.5));
        let wanted =
            fullest.write_amplification.or(slowdown).unwrap_or(2.5) / parity.unwrap_or(1.0);
        let is_enough =
            |&percent: &f64| amplification((1.0 + percent / 100.0) / filled(fullest)) <= wanted;
        change.extend(
            (2..200)
                .map(f64::from)
                .find(is_enough)
                .map(|percent| (SparePercent, percent)),
        );
    }
    change
}

/// Reads that never wait as long as an erase takes are let ahead of it.
fn of_interference(points: &[Point]) -> Change {
    let among_writes = Points::of(points, |point| point.operation == Operation::MixedReads);
    let longest_wait = |(point, mean): (&Point, f64)| Some(point.p99_us? * US - mean);
    match among_writes.quickest().and_then(longest_wait) {
        Some(wait) if wait < 300.0 * US => vec![
            (ProgramSuspend, 1.0),
            (EraseSuspend, 1.0),
            (SuspendIntervalUs, wait.max(0.0)),
        ],
        _ => Change::new(),
    }
}

/// A finish that pads takes the longer, the emptier the zone is.
fn of_zones(points: &[Point]) -> Change {
    let has_data = |point: &Point| {
        point
            .conditions
            .zone_filled
            .is_some_and(|share| share > 0.0)
    };
    let finishes = Points::of(points, |point| {
        point.operation == Operation::ZoneFinish && has_data(point)
    });
    let Some((_, least)) = finishes.quickest() else {
        return Change::new();
    };
    let pads = finishes
        .0
        .iter()
        .any(|point| latency(point).is_some_and(|time| time > 1.3 * least));
    vec![(ZoneFinishPads, f64::from(pads))]
}

/// Estimates for the geometry of `drive`. No part is taken to be the bottleneck, but each is close.
pub(super) fn estimate(points: &[Point], drive: &Guess) -> Change {
    let mut change = [
        of_reads(points, drive),
        of_writes(points, drive),
        of_interference(points),
        of_zones(points),
    ]
    .concat();
    if let Some(rate) = Points::of(points, |point| point.bs > 0).most(bytes) {
        let reads = Points::of(points, is_random_read).quickest();
        let bus = (0.8 * drive[Channels] * 4096.0 / rate)
            .min(reads.map_or(f64::MAX, |(_, least)| least / 4.0));
        change.extend([(BusDataUs, bus), (LinkMbPerS, 1100.0 * rate)]);
    }
    change
}

/// Geometries to start from, the likelier first.
pub(super) fn geometries() -> Vec<Change> {
    let mut all = Vec::new();
    for channels in [1_u32, 2, 3, 4, 5, 6, 8, 10, 12, 16, 32] {
        for ways in [1_u32, 2, 3, 4, 6, 8, 16]
            .into_iter()
            .filter(|ways| ways * channels <= 256)
        {
            for page in [4, 8, 16, 32, 64] {
                let odd = [channels, ways]
                    .into_iter()
                    .filter(|count| !count.is_power_of_two())
                    .count();
                let rare = usize::from(page == 64 || channels == 32 || channels == 1 || ways == 16);
                let values = [channels * ways, channels, page << 10].map(f64::from);
                all.push((
                    2 * odd + rare,
                    [Planes, Channels, PageSize]
                        .into_iter()
                        .zip(values)
                        .collect(),
                ));
            }
        }
    }
    all.sort_by_key(|&(rarity, _)| rarity);
    all.into_iter().map(|(_, change)| change).collect()
}

/// Mechanisms that `drive` may have or lack, where all their settings are among `knobs`.
pub(super) fn alternatives(points: &[Point], drive: &Guess, knobs: &[Knob]) -> Vec<Change> {
    let toggled = |key, on: f64| vec![(key, if drive[key] > 0.0 { 0.0 } else { on })];
    let quickest = |is_one: fn(&Point) -> bool| {
        Points::of(points, is_one)
            .quickest()
            .map_or(0.0, |(_, time)| time)
    };
    let (write, read) = (quickest(is_write), quickest(is_read));
    let peak = Points::of(points, |point| point.bs > 0)
        .most(bytes)
        .unwrap_or(1.0);
    let suspends = |interval: f64| {
        vec![
            (ProgramSuspend, 1.0),
            (EraseSuspend, 1.0),
            (SuspendIntervalUs, interval),
        ]
    };
    let mut all = vec![
        vec![
            (WriteBuffer, 0.0),
            (WriteThrough, 0.0),
            (FirmwareWriteUs, 0.03 * write),
        ],
        vec![
            (WriteBuffer, 0.0),
            (WriteThrough, 1.0),
            (FirmwareWriteUs, 0.03 * write),
        ],
        vec![
            (WriteBuffer, ample_buffer(drive)),
            (WriteThrough, 0.0),
            (FirmwareWriteUs, 0.5 * write),
        ],
        vec![(ReadAhead, 0.0), (RegisterReuse, 0.0)],
        vec![(ReadAhead, 0.0), (RegisterReuse, 1.0)],
        vec![
            (ReadAhead, 512.0 * KIB),
            (RegisterReuse, 0.0),
            (FirmwareReadUs, drive[FirmwareReadUs].min(0.6 * read)),
        ],
        toggled(LinkMbPerS, 1050.0 * peak),
        toggled(ReadBuffer, (drive[Planes] * 32.0 * KIB).max(64.0 * KIB)),
        toggled(MaxCommands, 2.0 * drive[Planes]),
        match drive[PartialReadUs] {
            0.0 => vec![
                (PartialReadUs, 0.95 * drive[ReadUs]),
                (ReadUs, 1.3 * drive[ReadUs]),
            ],
            time => vec![(PartialReadUs, 0.0), (ReadUs, time)],
        },
        [toggled(ZoneFinishPads, 1.0), vec![(ZoneFinishUs, 0.0)]].concat(),
        vec![(ProgramSuspend, 0.0), (EraseSuspend, 0.0)],
        vec![(ProgramSuspend, 0.0), (EraseSuspend, 1.0)],
        suspends(0.0),
        suspends(drive[ProgramUs] / 3.0),
        toggled(SuspendReads, 2.0),
    ];
    let widths = [2.0, 4.0, 8.0]
        .map(|parts| drive[Planes] / parts)
        .into_iter()
        .chain([0.0]);
    all.extend(
        widths
            .filter(|width| width.fract() == 0.0)
            .map(|width| vec![(ZonePlanes, width)]),
    );

    let is_free = |key: Key| knobs.iter().any(|knob| knob.key == key);
    // The first setting names the mechanism. The others only suit it.
    all.retain(|change| is_free(change[0].0));
    all.iter_mut()
        .for_each(|change| change.retain(|&(key, _)| is_free(key)));
    let is_switched = |&(key, value): &(Key, f64)| match key {
        FirmwareWriteUs | FirmwareReadUs | ZoneFinishUs => false,
        ZonePlanes | SuspendIntervalUs => drive[key] != value,
        _ => (drive[key] > 0.0) != (value > 0.0),
    };
    all.retain(|change| change.iter().any(is_switched));
    all
}
