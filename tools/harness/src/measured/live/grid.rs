// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The workloads that are measured.
//!
//! At depth 1, the steps in latency from size to size show the page size and the speed of the bus. How
//! latency grows with depth shows the planes. The most that small requests reach is the controller's
//! limit, and the most that large ones reach is the channels' or the link's. Sequential reads show
//! read-ahead, and writes show the buffer and the time to program.

use crate::measured::Operation::{self, RandRead, RandWrite, Read, Write};

const KIB: u64 = 1 << 10;

/// One operation and size, at rising numbers of requests in flight.
#[derive(Clone, Copy)]
pub(super) struct Series {
    pub(super) operation: Operation,
    pub(super) bs: u64,
    pub(super) depths: &'static [u32],
}

const fn series(operation: Operation, kib: u64, depths: &'static [u32]) -> Series {
    Series {
        operation,
        bs: kib * KIB,
        depths,
    }
}

pub(super) const READS: &[Series] = &[
    series(RandRead, 4, &[1, 2, 4, 8, 16, 32, 64, 128, 256]),
    series(RandRead, 8, &[1, 8, 128]),
    series(RandRead, 16, &[1, 4, 16, 64]),
    series(RandRead, 32, &[1, 8, 64]),
    series(RandRead, 64, &[1, 4, 32]),
    series(RandRead, 128, &[1, 2, 8, 32]),
    series(RandRead, 512, &[1, 8]),
    series(Read, 4, &[1, 4, 32]),
    series(Read, 16, &[1, 4, 32]),
    series(Read, 128, &[1, 4, 16]),
];

pub(super) const WRITES: &[Series] = &[
    series(Write, 4, &[1, 4, 32]),
    series(Write, 16, &[1, 16]),
    series(Write, 128, &[1, 2, 8]),
    series(RandWrite, 4, &[1, 4, 32]),
];

/// A zone takes one write at a time, so each depth is a number of jobs.
pub(super) const ZONE_WRITES: &[Series] = &[
    series(Write, 4, &[1, 2, 4, 8]),
    series(Write, 16, &[1, 2, 4]),
    series(Write, 128, &[1, 2, 4]),
];

/// Whether programs are suspended for reads shows in these, beside writes.
pub(super) const READS_BESIDE_WRITES: Series = series(RandRead, 4, &[1, 8]);
pub(super) const STEADY_WRITES: Series = series(RandWrite, 4, &[4, 32]);

/// The size of the writes that fill a drive, or run beside reads.
pub(super) const LARGE_WRITE: u64 = 128 * KIB;

pub(super) fn points(grid: &[Series]) -> u64 {
    grid.iter().map(|series| series.depths.len() as u64).sum()
}
