// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests of a workload, in fio's words.

use anyhow::{ensure, Result};
use flashbed_ftl::{
    drive::{Extent, MAX_DISCARD, MAX_TRANSFER},
    settings::{parse_size, ExactSize},
    types::SECTOR_BYTES,
};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "lower")]
enum Pattern {
    Read,
    Write,
    Trim,
    #[value(alias = "readwrite")]
    Rw,
    RandRead,
    RandWrite,
    RandTrim,
    RandRw,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Read,
    Write,
    Trim,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Workload")]
#[group(id = "workload")]
pub(super) struct Args {
    /// What to do. Random offsets are drawn with replacement
    #[arg(
        long,
        default_value = "randwrite",
        ignore_case = true,
        value_name = "PATTERN"
    )]
    rw: Pattern,

    /// The share of reads in rw and randrw
    #[arg(long, default_value = "50", value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100))]
    rwmixread: u8,

    /// The size of a request
    #[arg(long, default_value = "4k", value_name = "SIZE", value_parser = size)]
    bs: u64,

    /// How many requests are in flight
    #[arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    pub(super) iodepth: u32,

    /// The range that is used, from the start of the device [default: all of it]
    #[arg(long, value_parser = size)]
    size: Option<u64>,

    /// Write the range once before all else [default: if the run starts empty, and reads or trims]
    #[arg(long, overrides_with = "no_prefill")]
    prefill: bool,

    /// The same over a larger range, whose rest then stays cold
    #[arg(long, value_name = "SIZE", value_parser = size, conflicts_with = "no_prefill")]
    prefill_size: Option<u64>,

    /// Start empty, even to read or trim
    #[arg(long)]
    no_prefill: bool,

    /// How much to do before counting begins
    #[arg(long, default_value = "0", value_name = "SIZE", value_parser = size)]
    warmup: u64,

    /// How much to do and count [default: --size]
    #[arg(long, alias = "io_size", value_name = "SIZE", value_parser = size)]
    io_size: Option<u64>,

    /// The same seed gives the same requests
    #[arg(long, default_value = "1", value_name = "N")]
    seed: u64,
}

fn size(text: &str) -> Result<u64, &'static str> {
    parse_size(text).ok_or("it takes a size such as 512, 4k or 2GiB")
}

/// An endless stream of requests, each one of the range's blocks of `bs` bytes.
pub(super) struct Workload {
    pub(super) bs: u64,
    pub(super) blocks: u64,
    /// How many blocks are written first: none, or at least `blocks`.
    pub(super) prefill: u64,
    may_prefill: bool,
    pub(super) warmup_requests: u64,
    pub(super) requests: u64,
    read_percent: u8,
    /// What the requests that are not reads do.
    others: Direction,
    is_random: bool,
    next_block: u64,
    random: fastrand::Rng,
}

impl Workload {
    pub(super) fn new(args: &Args, capacity: u64) -> Result<Self> {
        use Pattern::*;
        let (read_percent, others, max_bs) = match args.rw {
            Read | RandRead => (100, Direction::Write, MAX_TRANSFER),
            Write | RandWrite => (0, Direction::Write, MAX_TRANSFER),
            Rw | RandRw => (args.rwmixread, Direction::Write, MAX_TRANSFER),
            Trim | RandTrim => (0, Direction::Trim, MAX_DISCARD),
        };
        let (bs, size) = (args.bs, args.size.unwrap_or(capacity));
        let io_size = args.io_size.unwrap_or(size - size % bs.max(1));
        ensure!(
            bs % SECTOR_BYTES == 0 && (1..=max_bs).contains(&bs),
            "--bs {} is not valid; it takes a multiple of 512, up to {}",
            ExactSize(bs),
            ExactSize(max_bs)
        );
        ensure!(
            size <= capacity,
            "--size {} is more than the capacity, {}",
            ExactSize(size),
            ExactSize(capacity)
        );
        for (option, value) in [("--size", size), ("--io-size", io_size)] {
            ensure!(
                value >= bs,
                "{option} {} is less than --bs, {}",
                ExactSize(value),
                ExactSize(bs)
            );
        }
        let prefill = args.prefill_size.or(args.prefill.then_some(size));
        if let Some(prefill) = prefill {
            ensure!(
                (size..=capacity).contains(&prefill),
                "--prefill-size {} must be between --size and the capacity",
                ExactSize(prefill)
            );
        }
        Ok(Self {
            bs,
            prefill: prefill.unwrap_or(0) / bs,
            may_prefill: !args.no_prefill,
            blocks: size / bs,
            warmup_requests: args.warmup.div_ceil(bs),
            requests: io_size.div_ceil(bs),
            read_percent,
            others,
            is_random: matches!(args.rw, RandRead | RandWrite | RandTrim | RandRw),
            next_block: 0,
            random: fastrand::Rng::with_seed(args.seed),
        })
    }

    /// Reads and trims of an empty drive would never touch its flash.
    pub(super) fn fill_before_reading(&mut self) {
        if self.may_prefill && (self.read_percent > 0 || self.others == Direction::Trim) {
            self.prefill = self.prefill.max(self.blocks);
        }
    }

    pub(super) fn only_reads(&self) -> bool {
        self.read_percent == 100
    }

    pub(super) fn next(&mut self) -> (Direction, Extent) {
        let block = if self.is_random {
            self.random.u64(..self.blocks)
        } else {
            self.next_block
        };
        self.next_block = (block + 1) % self.blocks;
        let is_read = self.random.u8(..100) < self.read_percent;
        let extent = Extent {
            offset: block * self.bs,
            len: self.bs,
        };
        (
            if is_read {
                Direction::Read
            } else {
                self.others
            },
            extent,
        )
    }
}
