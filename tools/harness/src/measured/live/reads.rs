// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The points of reads.

use super::{
    addresses::Addresses,
    bench::{Bench, Load},
    grid::{self, Series},
    queue::{Length, Stream},
};
use crate::{
    measured::{Conditions, Operation},
    progress::Progress,
};
use anyhow::Result;
use std::{num::NonZero, ops::Range, time::Duration};

/// One thread cannot keep a fast drive busy, so deep random reads take up to so many.
const MAX_THREADS: u32 = 4;
const MIN_DEPTH_OF_A_THREAD: u32 = 8;

/// A power of two, which leaves half of the CPUs for interrupts.
fn threads(series: &Series, depth: u32) -> u32 {
    let cpus = std::thread::available_parallelism().map_or(1, NonZero::get) as u32;
    match series.operation {
        Operation::RandRead => {
            1 << (cpus / 2)
                .min(depth / MIN_DEPTH_OF_A_THREAD)
                .clamp(1, MAX_THREADS)
                .ilog2()
        }
        _ => 1,
    }
}

/// Reads of `data`, unless that has no room for as many as are in flight.
pub(super) fn load(
    series: &Series,
    depth: u32,
    data: &[Range<u64>],
    time: Duration,
) -> Option<Load> {
    let addresses = || match series.operation {
        Operation::RandRead => Addresses::random(data, series.bs),
        _ => Addresses::around(data, series.bs),
    };
    let threads = threads(series, depth);
    let stream = |_| {
        vec![Stream {
            writes: false,
            depth: depth / threads,
            addresses: addresses(),
            interval: None,
            is_measured: true,
        }]
    };
    let length = |time| Length {
        time,
        requests: u64::MAX,
    };
    (addresses().requests() >= 2 * u64::from(depth)).then(|| Load {
        threads: (0..threads).map(stream).collect(),
        warm_up: length(time / 8),
        counted: length(time - time / 8),
    })
}

pub(super) fn measure(bench: &mut Bench<'_>, data: &[Range<u64>]) -> Result<()> {
    let mut progress = Progress::new("measuring reads", grid::points(grid::READS));
    let time = bench.time;
    for series in grid::READS {
        let load = |depth| Ok(load(series, depth, data, time));
        bench.series(series, &Conditions::default(), &mut progress, load)?;
    }
    Ok(())
}
