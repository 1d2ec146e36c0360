// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs series of workloads on a device, and keeps their points.

use super::{
    disk::Disk,
    grid::Series,
    host_time::{self, Timing},
    queue::{Length, Queue, Sample, Stream},
    written::WAYS_OUT,
    MIN_READ_POINTS,
};
use crate::{
    measured::{number::significant, state::words_for, Conditions, Operation, Point, Reading},
    progress::Progress,
    text::rounded,
};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::settings::ExactSize;
use std::time::Duration;

/// With more reads that find no data, the figures are not those of flash.
const MAX_BLANK_SHARE: f64 = 0.05;
/// A point is unsteady if the mean latency of one half of its requests is so many times the other's.
const UNSTEADY: f64 = 1.3;

/// The jobs of one point.
pub(super) struct Load {
    /// The streams that each thread runs.
    pub(super) threads: Vec<Vec<Stream>>,
    pub(super) warm_up: Length,
    pub(super) counted: Length,
}

pub(super) struct Bench<'a> {
    pub(super) disk: &'a Disk,
    /// The time for each point.
    pub(super) time: Duration,
    /// Whether reads that find only zeros are an error.
    pub(super) expects_data: bool,
    pub(super) warnings: Vec<String>,
    points: Vec<Point>,
    /// The least time that the host has taken for each request, at depth 1.
    host_us: Option<f64>,
    /// The time to submit the smallest read, and the smallest write.
    dispatch: [Option<Duration>; 2],
    host_bound: Vec<String>,
    unsteady: Vec<String>,
}

fn label(point: &Point) -> String {
    format!(
        "{} {} at depth {}",
        point.rw(),
        ExactSize(point.bs),
        point.iodepth * point.jobs
    )
}

fn is_unsteady(sample: &Sample) -> bool {
    let half = sample.latencies.len() / 2;
    let [early, late] =
        [0, half].map(|start| sample.latencies[start..][..half].iter().sum::<u64>() as f64);
    half >= 100 && early.max(late) > UNSTEADY * early.min(late)
}

impl<'a> Bench<'a> {
    pub(super) fn new(disk: &'a Disk, time: Duration) -> Self {
        Self {
            disk,
            time,
            expects_data: false,
            warnings: Vec::new(),
            points: Vec::new(),
            host_us: None,
            dispatch: [None; 2],
            host_bound: Vec::new(),
            unsteady: Vec::new(),
        }
    }

    pub(super) fn host_us(&self) -> f64 {
        self.host_us.unwrap_or(0.0)
    }

    fn run(&self, load: Load, dispatch: Duration) -> Result<Vec<Sample>> {
        let file = &self.disk.file;
        let run =
            |streams| Queue::new(file, streams)?.measure(load.warm_up, load.counted, dispatch);
        std::thread::scope(|scope| {
            let threads = Vec::from_iter(
                load.threads
                    .into_iter()
                    .map(|streams| scope.spawn(move || run(streams))),
            );
            let joined = threads.into_iter().map(|thread| thread.join());
            joined
                .map(|sample| sample.map_err(|_| anyhow!("a thread failed"))?)
                .collect()
        })
    }

    /// Runs `load`, and returns its point without figures, and its timing.
    fn time_point(&mut self, series: &Series, load: Load) -> Result<(Point, Timing)> {
        let measured = Vec::from_iter(
            load.threads
                .iter()
                .flatten()
                .filter(|stream| stream.is_measured),
        );
        let point = Point::new(
            series.operation,
            series.bs,
            measured[0].depth,
            measured.len() as u32,
        );
        let (direction, threads) = (usize::from(measured[0].writes), load.threads.len() as u32);
        let samples = self.run(load, self.dispatch[direction].unwrap_or(Duration::MAX))?;
        let was_unsteady = samples.iter().any(is_unsteady);
        let mut all = Sample::default();
        for sample in samples {
            all.latencies.extend(sample.latencies);
            all.cycles += sample.cycles;
            all.submitting += sample.submitting;
            all.blank += sample.blank;
        }
        ensure!(
            !all.latencies.is_empty(),
            "it is too small for {}",
            label(&point)
        );
        let blank = all.blank as f64 / all.latencies.len() as f64;
        // A sequential job sees too little of the drive to tell.
        ensure!(
            !self.expects_data
                || series.operation != Operation::RandRead
                || blank <= MAX_BLANK_SHARE
                || all.blank < 10,
            "{:.0}% of the reads found no data: {WAYS_OUT}",
            100.0 * blank
        );
        self.dispatch[direction].get_or_insert(Duration::from_nanos(
            all.submitting / all.latencies.len() as u64,
        ));
        let timing = Timing::of(&mut all, point.iodepth * point.jobs, threads);
        if was_unsteady && !timing.is_host_bound() {
            self.unsteady.push(label(&point));
        }
        Ok((point, timing))
    }

    /// Measures `series`, with the jobs that `load` gives for each depth, if any. Returns the most IOPS.
    pub(super) fn series(
        &mut self,
        series: &Series,
        conditions: &Conditions,
        progress: &mut Progress,
        mut load: impl FnMut(u32) -> Result<Option<Load>>,
    ) -> Result<f64> {
        let (mut points, mut timings) = (Vec::new(), Vec::<Timing>::new());
        for &depth in series.depths {
            if series.bs >= self.disk.block {
                if let Some(load) = load(depth)? {
                    let (point, timing) = self.time_point(series, load)?;
                    points.push(point);
                    timings.push(timing);
                }
            }
            progress.step()?;
        }
        let shallow = timings.first().filter(|timing| timing.in_flight == 1);
        let host_us = self.host_us.into_iter().chain(shallow.map(Timing::host_us));
        self.host_us = host_us.reduce(f64::min);
        for (point, timing) in points.into_iter().zip(host_time::remove(&timings)) {
            let Some(timing) = timing else {
                self.host_bound.push(label(&point));
                continue;
            };
            self.add(Point {
                iops: Some(timing.iops()),
                mean_us: Some(timing.mean),
                p99_us: timing.p99,
                conditions: conditions.clone(),
                ..point
            });
        }
        Ok(timings.iter().map(Timing::iops).fold(0.0, f64::max))
    }

    pub(super) fn add(&mut self, mut point: Point) {
        for figure in [&mut point.iops, &mut point.mean_us, &mut point.p99_us] {
            *figure = figure.map(significant);
        }
        point.conditions.zoned = self.disk.zones.is_some();
        point.conditions.state = words_for(&point.conditions);
        self.points.push(point);
    }

    /// Hands over the points, if they are enough to describe the drive.
    pub(super) fn finish(self, name: &str, reading: &mut Reading) -> Result<()> {
        let host_us = rounded(self.host_us());
        let is_read = |point: &&Point| point.operation == Operation::RandRead;
        ensure!(
            self.points.iter().filter(is_read).count() >= MIN_READ_POINTS,
            "it is too fast for this host, which takes {host_us} µs for each request: the figures would be the host's. In a VM without KVM, `scripts/vm --clock counted` gives a clock that keeps up"
        );
        let note = format!("{host_us} µs for each request, which the figures are without");
        reading.measurements.notes.push(("Host time".into(), note));
        for point in self.points {
            let place = format!("{name}: {}", label(&point));
            reading.add(&place, point).context(place)?;
        }
        let lists = [
            (self.host_bound, "the drive is faster than this host can measure, so a profile may be too slow there; left out"),
            (self.unsteady, "latency changed by over 30% while it was measured, so try more --seconds on an idle machine"),
        ];
        for (labels, warning) in lists.into_iter().filter(|(labels, _)| !labels.is_empty()) {
            reading.warn(name, format!("{warning}: {}", labels.join(", ")));
        }
        self.warnings
            .iter()
            .for_each(|warning| reading.warn(name, warning));
        Ok(())
    }
}
