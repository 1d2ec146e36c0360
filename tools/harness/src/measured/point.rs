// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One workload on a drive, and what it gave.

/// What the jobs of a point send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Operation {
    /// Sequential reads.
    Read,
    /// Random reads.
    RandRead,
    /// Sequential writes. On a zoned drive each job has a zone of its own.
    Write,
    /// Random writes.
    RandWrite,
    /// Zone appends, with a zone for each job.
    Append,
    /// Random reads and writes together. The latencies are the reads', and the IOPS are of both.
    MixedReads,
    /// The same, with the writes' latencies.
    MixedWrites,
    /// The finish of one zone.
    ZoneFinish,
    /// The reset of one zone.
    ZoneReset,
}

impl Operation {
    /// Each with its name in a table of measurements.
    pub const NAMES: &[(Self, &str)] = &[
        (Self::Read, "read"),
        (Self::RandRead, "randread"),
        (Self::Write, "write"),
        (Self::RandWrite, "randwrite"),
        (Self::Append, "append"),
        (Self::MixedReads, "randrw:reads"),
        (Self::MixedWrites, "randrw:writes"),
        (Self::ZoneFinish, "zone_finish"),
        (Self::ZoneReset, "zone_reset"),
    ];

    /// Its name in a table of measurements.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub(super) fn is_mixed(self) -> bool {
        matches!(self, Self::MixedReads | Self::MixedWrites)
    }

    pub(super) fn manages_a_zone(self) -> bool {
        matches!(self, Self::ZoneFinish | Self::ZoneReset)
    }
}

/// Sequential writes at depth 1 that ran beside the measured jobs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Beside {
    /// The bytes in each.
    pub bs: u64,
    /// Their rate limit.
    pub bytes_per_second: u64,
}

/// The state of the drive, and what else the workload's name leaves open.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The words that the rest was read from.
    pub state: String,
    /// Whether the drive had been overwritten until garbage collection was steady.
    pub steady: bool,
    /// The share of the drive that held data, if it is known.
    pub filled: Option<f64>,
    /// The share of the zone that was written before its finish or reset.
    pub zone_filled: Option<f64>,
    /// The 4 KiB blocks that such a zone holds, if the table counts them.
    pub zone_blocks: Option<u64>,
    /// Whether the drive is said to be zoned.
    pub zoned: bool,
    /// The rate of an open loop, of all jobs. In a mix it is that of the writes.
    pub offered_iops: Option<f64>,
    /// The share of reads in a mixed workload.
    pub read_share: Option<f64>,
    /// Writes that ran at the same time.
    pub beside: Option<Beside>,
}

/// One workload on a drive, and what it gave.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// What the jobs send.
    pub operation: Operation,
    /// The bytes in a request; 0 for a zone's finish or reset.
    pub bs: u64,
    /// The requests that each job has in flight.
    pub iodepth: u32,
    /// The number of jobs.
    pub jobs: u32,
    /// Requests a second, of all jobs.
    pub iops: Option<f64>,
    /// The mean latency.
    pub mean_us: Option<f64>,
    /// The 99th percentile of the latency.
    pub p99_us: Option<f64>,
    /// Bytes programmed for each byte written.
    pub write_amplification: Option<f64>,
    /// The rest.
    pub conditions: Conditions,
}

impl Point {
    /// A workload without figures.
    pub fn new(operation: Operation, bs: u64, iodepth: u32, jobs: u32) -> Self {
        Self {
            operation,
            bs,
            iodepth,
            jobs,
            iops: None,
            mean_us: None,
            p99_us: None,
            write_amplification: None,
            conditions: Conditions::default(),
        }
    }

    /// Its column `rw` in a table of measurements.
    pub fn rw(&self) -> &'static str {
        self.operation.name()
    }
}
