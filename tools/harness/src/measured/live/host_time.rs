// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Takes the host's time out of a series of points.
//!
//! Between a completion and the next submission a request is with the host, so the drive has fewer than
//! `iodepth`. A host that took no time would get that time back in full from a drive with nothing queued,
//! and not at all from a saturated one. In between, it gets back the share of the latency that is not
//! spent in a queue, which is exact to first order for requests that spread at random over planes.

use super::queue::Sample;

/// Where the drive has a request for less of its time, the figures say more of the host.
const MIN_DRIVE_SHARE: f64 = 0.6;
/// The same where a thread spends more of its time in submitting.
const MAX_BUSY: f64 = 0.85;
/// A drive is saturated where latency has grown so many times.
const SATURATED: f64 = 2.0;
const MIN_REQUESTS_FOR_P99: usize = 200;

/// What a closed loop gave, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Timing {
    pub(super) in_flight: u32,
    pub(super) mean: f64,
    pub(super) p99: Option<f64>,
    /// The mean time from one completion to the next in its place.
    pub(super) cycle: f64,
    /// The share of a thread's time that went into submitting.
    pub(super) busy: f64,
}

impl Timing {
    pub(super) fn of(sample: &mut Sample, in_flight: u32, threads: u32) -> Self {
        let count = sample.latencies.len();
        let micros = |nanos: u64| nanos as f64 / 1e3;
        let rank = (count * 99).div_ceil(100).saturating_sub(1);
        Self {
            in_flight,
            mean: micros(sample.latencies.iter().sum()) / count as f64,
            p99: (count >= MIN_REQUESTS_FOR_P99)
                .then(|| micros(*sample.latencies.select_nth_unstable(rank).1)),
            cycle: micros(sample.cycles) / count as f64,
            busy: f64::from(in_flight / threads) * sample.submitting as f64 / sample.cycles as f64,
        }
    }

    pub(super) fn iops(&self) -> f64 {
        f64::from(self.in_flight) * 1e6 / self.cycle
    }

    pub(super) fn host_us(&self) -> f64 {
        self.cycle - self.mean
    }

    pub(super) fn is_host_bound(&self) -> bool {
        self.mean < MIN_DRIVE_SHARE * self.cycle || self.busy > MAX_BUSY
    }
}

/// The `series`, by rising depth, for a host that takes no time. Those that it has limited are `None`.
pub(super) fn remove(series: &[Timing]) -> Vec<Option<Timing>> {
    let unqueued = series
        .iter()
        .map(|timing| timing.mean)
        .fold(f64::INFINITY, f64::min);
    // No point may come out faster than a saturated drive was seen to be.
    let is_saturated = series
        .last()
        .is_some_and(|last| !last.is_host_bound() && last.mean >= SATURATED * unqueued);
    let most_iops = match is_saturated {
        true => series.iter().map(Timing::iops).fold(0.0, f64::max),
        false => f64::INFINITY,
    };
    let corrected = |timing: &Timing| {
        let cycle = timing.cycle - timing.host_us() * unqueued / timing.mean;
        let cycle = cycle.max(f64::from(timing.in_flight) * 1e6 / most_iops);
        Timing {
            mean: cycle,
            p99: timing.p99.map(|p99| p99 + cycle - timing.mean),
            cycle,
            ..*timing
        }
    };
    series
        .iter()
        .map(|timing| (!timing.is_host_bound()).then(|| corrected(timing)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Mean value analysis of `planes` that each take 100 µs, and a host that takes `host_us`.
    fn closed_loop(planes: f64, host_us: f64, in_flight: u32) -> Timing {
        let (mut queued, mut mean) = (0.0, 0.0);
        for requests in 1..=in_flight {
            mean = 100.0 * (1.0 + queued);
            queued = f64::from(requests) * mean / (mean + host_us) / planes;
        }
        Timing {
            in_flight,
            mean,
            p99: None,
            cycle: mean + host_us,
            busy: 0.0,
        }
    }

    #[test]
    fn a_slow_host_gives_the_figures_of_an_instant_one() {
        for planes in [1.0, 4.0, 64.0] {
            let series =
                |host_us| [1, 2, 4, 16, 64, 256].map(|depth| closed_loop(planes, host_us, depth));
            for (found, wanted) in remove(&series(25.0)).into_iter().zip(series(0.0)) {
                let error = found.unwrap().iops() / wanted.iops() - 1.0;
                assert!(error.abs() < 0.025, "{planes} planes, {wanted:?}: {error}");
            }
        }
    }

    #[test]
    fn a_drive_that_is_saturated_at_depth_one_gains_nothing() {
        let buffered = |in_flight: u32| Timing {
            in_flight,
            mean: 100.0 * f64::from(in_flight) - 20.0,
            p99: None,
            cycle: 100.0 * f64::from(in_flight),
            busy: 0.0,
        };
        for timing in remove(&[1, 2, 8].map(buffered)) {
            assert_eq!(timing.unwrap().iops(), 10_000.0);
        }
    }

    #[test]
    fn points_that_the_host_limits_are_left_out() {
        let series = [closed_loop(64.0, 10.0, 1), closed_loop(64.0, 500.0, 64)];
        let [Some(shallow), None] = remove(&series)[..] else {
            panic!("{:?}", remove(&series));
        };
        assert_eq!(shallow.mean, 100.0);
        assert_eq!(
            remove(&[Timing {
                busy: 0.95,
                ..shallow
            }]),
            [None]
        );
    }
}
