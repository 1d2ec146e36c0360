// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Doubling the size of writes, until random ones are as fast as sequential ones.

use crate::progress::Progress;
use anyhow::{bail, ensure, Result};
use flashbed_ftl::settings::ExactSize;
use std::time::Duration;

const SMALLEST: u64 = 4 << 10;
/// A write under a flash page is slow in any order, so sizes up to this one are always tried.
const LARGEST_PAGE: u64 = 256 << 10;
const LARGEST: u64 = 256 << 20;
/// With fewer, a random order is too like a sequential one.
const FEWEST_WRITES: u64 = 8;
const USUAL_SPAN: u64 = 1 << 30;
const SPANS: std::ops::RangeInclusive<u64> = 512 << 10..=256 << 30;
/// Random writes cost more if they take so many times as long at two sizes in a row. One is no
/// proof, since the first pass may find the drive new.
const SLOWER: f64 = 1.2;
/// They have caught up within this. Idle planes hide most of a merge, so it has to be close.
const LEVEL: f64 = 1.03;
/// On a real device a ratio under this may be noise, so the best of some tries counts.
const BEYOND_NOISE: f64 = 2.0;
const TRIES: usize = 3;

pub(super) trait Drive {
    const IS_NOISY: bool;

    /// Writes through any cache, and returns how long that took.
    fn write(&mut self, offset: u64, len: u64) -> Result<Duration>;
}

/// The mean seconds of a write of one size.
pub struct Point {
    /// The size.
    pub bytes: u64,
    /// In order.
    pub sequential: f64,
    /// In a random order.
    pub random: f64,
}

impl Point {
    fn is_slower_by(&self, factor: f64) -> bool {
        self.random > factor * self.sequential
    }

    /// Whether random writes have caught up. Without noise it also shows that their extra time has
    /// gone, and not only shrunk beside writes twice as long as those `before`.
    fn is_level<D: Drive>(&self, before: Option<&Self>) -> bool {
        let extra = |point: &Self| point.random - point.sequential;
        let has_gone = before.is_none_or(|before| extra(self) <= extra(before).max(0.0) / 4.0);
        !self.is_slower_by(LEVEL) && (D::IS_NOISY || has_gone)
    }
}

/// What a probe has measured.
pub struct Findings {
    /// The bytes of each pass.
    pub span: u64,
    /// From the smallest writes up.
    pub points: Vec<Point>,
    /// The size from which random writes are as fast as sequential ones, if smaller ones are not.
    pub logical_block: Option<u64>,
}

pub(super) struct Experiment {
    /// What a pass covers, from the start of the drive.
    span: u64,
    rng: fastrand::Rng,
}

impl Experiment {
    pub(super) fn new(capacity: u64, size: Option<u64>, seed: u64) -> Result<Self> {
        // Over half, and a page-mapped drive's garbage collection would have to copy live data.
        let span = size.unwrap_or(
            USUAL_SPAN
                .clamp(capacity / 8, capacity / 2)
                .min(*SPANS.end()),
        );
        ensure!(SPANS.contains(&span) && span <= capacity, "a pass of {} does not work on {}: --size takes from 512KiB to 256GiB, and at most the capacity", ExactSize(span), ExactSize(capacity));
        Ok(Self {
            span,
            rng: fastrand::Rng::with_seed(seed),
        })
    }

    fn measure(&mut self, drive: &mut impl Drive, bytes: u64) -> Result<Point> {
        let mut order = Vec::from_iter(0..(self.span / bytes) as u32);
        let mut progress = Progress::new("probing", 2 * order.len() as u64);
        let mut pass = |order: &[u32]| {
            let mut total = Duration::ZERO;
            for &index in order {
                total += drive.write(u64::from(index) * bytes, bytes)?;
                progress.step()?;
            }
            anyhow::Ok(total.max(Duration::from_nanos(1)).as_secs_f64() / order.len() as f64)
        };
        let sequential = pass(&order)?;
        self.rng.shuffle(&mut order);
        Ok(Point {
            bytes,
            sequential,
            random: pass(&order)?,
        })
    }

    fn best_of_tries<D: Drive>(&mut self, drive: &mut D, bytes: u64) -> Result<Point> {
        let mut best = self.measure(drive, bytes)?;
        for _ in 1..TRIES {
            if D::IS_NOISY && best.is_slower_by(LEVEL) && !best.is_slower_by(BEYOND_NOISE) {
                let next = self.measure(drive, bytes)?;
                (best.sequential, best.random) = (
                    best.sequential.min(next.sequential),
                    best.random.min(next.random),
                );
            }
        }
        Ok(best)
    }

    pub(super) fn run<D: Drive>(mut self, drive: &mut D) -> Result<Findings> {
        let (mut points, largest) = (Vec::<Point>::new(), LARGEST.min(self.span / FEWEST_WRITES));
        // Where the last two sizes in a row that were slower end.
        let mut after_slower = None;
        for bytes in (0..)
            .map(|doublings| SMALLEST << doublings)
            .take_while(|&bytes| bytes <= largest)
        {
            let point = self.best_of_tries(drive, bytes)?;
            if point.is_slower_by(SLOWER)
                && points.last().is_some_and(|last| last.is_slower_by(SLOWER))
            {
                after_slower = Some(points.len() + 1);
            }
            let is_last = bytes >= LARGEST_PAGE
                && match after_slower {
                    Some(_) => point.is_level::<D>(points.last()),
                    None => !point.is_slower_by(SLOWER),
                };
            points.push(point);
            if is_last {
                break;
            }
        }
        let logical_block = match after_slower.map(|index| &points[index - 1..]) {
            None => None,
            Some([] | [_]) => {
                let bytes = SMALLEST << points.len();
                bail!("random writes of {} are still slower than sequential ones, and larger ones need a --size of {} or more; the limit is writes of 256MiB", ExactSize(bytes / 2), ExactSize(bytes * FEWEST_WRITES));
            }
            Some(rest @ [_, first, ..]) => {
                let mut pairs = rest.windows(2);
                let level = pairs.find(|pair| pair[1].is_level::<D>(pair.first()));
                Some(level.map_or(first.bytes, |pair| pair[1].bytes))
            }
        };
        Ok(Findings {
            span: self.span,
            points,
            logical_block,
        })
    }
}
