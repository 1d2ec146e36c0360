// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests of a workload, in fio's words.

use super::{distribution::Sampler, Distribution, Sizes};
use anyhow::{ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent, MAX_DISCARD, MAX_TRANSFER},
    settings::ExactSize,
    types::SECTOR_BYTES,
};
use std::collections::VecDeque;

/// fio's `rw`: reads, writes, trims or a mix, in order or at random.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum), value(rename_all = "lower"))]
#[expect(missing_docs, reason = "`--help` would give each a line")]
pub enum Pattern {
    Read,
    Write,
    Trim,
    #[cfg_attr(feature = "clap", value(alias = "readwrite"))]
    Rw,
    RandRead,
    RandWrite,
    RandTrim,
    RandRw,
}

/// Which requests a run sends. Sizes are in bytes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Workload"))]
pub struct Workload {
    /// What to do. Random offsets are drawn with replacement
    #[cfg_attr(
        feature = "clap",
        arg(
            long,
            default_value = "randwrite",
            ignore_case = true,
            value_name = "PATTERN"
        )
    )]
    pub rw: Pattern,

    /// The share of reads in rw and randrw
    #[cfg_attr(feature = "clap", arg(long, default_value = "50", value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100)))]
    pub rwmixread: u8,

    /// The size of a request
    #[cfg_attr(feature = "clap", arg(long, default_value = "4k", value_name = "SIZE", value_parser = crate::text::size))]
    pub bs: u64,

    /// Several sizes with their percentages, as in 4k/80:64k/20. Each is a multiple of the least
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "SIZES", conflicts_with = "bs")
    )]
    pub bssplit: Option<Sizes>,

    /// How many requests are in flight
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096)))]
    pub iodepth: u32,

    /// Where random requests fall: random, zipf:1.2, or hot and cold as in zoned:80/20:20/80
    #[cfg_attr(
        feature = "clap",
        arg(
            long,
            alias = "random_distribution",
            default_value = "random",
            value_name = "KIND"
        )
    )]
    pub random_distribution: Distribution,

    /// The share of random requests in a random pattern; the others follow the streams
    #[cfg_attr(feature = "clap", arg(long, alias = "percentage_random", default_value = "100", value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100)))]
    pub percentage_random: u8,

    /// How many sequential streams take turns, from even places in the range. On zones, each writes a zone of its own
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u16).range(1..)))]
    pub streams: u16,

    /// After so many writes or trims, wait for all and flush
    #[cfg_attr(
        feature = "clap",
        arg(long, default_value = "0", value_name = "N", hide_default_value = true)
    )]
    pub fsync: u64,

    /// The range that is used, from the start of the device [default: all of it]
    #[cfg_attr(feature = "clap", arg(long, value_parser = crate::text::size))]
    pub size: Option<u64>,

    /// Write the range once before all else [default: if the run starts empty, and reads or trims]
    #[cfg_attr(feature = "clap", arg(long, overrides_with = "no_prefill"))]
    pub prefill: bool,

    /// The same over a larger range, whose rest then stays cold
    #[cfg_attr(feature = "clap", arg(long, value_name = "SIZE", value_parser = crate::text::size, conflicts_with = "no_prefill"))]
    pub prefill_size: Option<u64>,

    /// Start empty, even to read or trim
    #[cfg_attr(feature = "clap", arg(long))]
    pub no_prefill: bool,

    /// How much to do before counting begins
    #[cfg_attr(feature = "clap", arg(long, default_value = "0", value_name = "SIZE", value_parser = crate::text::size))]
    pub warmup: u64,

    /// How much to do and count [default: --size]
    #[cfg_attr(feature = "clap", arg(long, alias = "io_size", value_name = "SIZE", value_parser = crate::text::size))]
    pub io_size: Option<u64>,

    /// The same seed gives the same requests
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "N"))]
    pub seed: u64,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            rw: Pattern::RandWrite,
            rwmixread: 50,
            bs: 4096,
            bssplit: None,
            iodepth: 1,
            random_distribution: Distribution::Uniform,
            percentage_random: 100,
            streams: 1,
            fsync: 0,
            size: None,
            prefill: false,
            prefill_size: None,
            no_prefill: false,
            warmup: 0,
            io_size: None,
            seed: 1,
        }
    }
}

impl Workload {
    fn sizes(&self) -> Sizes {
        self.bssplit.clone().unwrap_or(Sizes::one(self.bs))
    }

    pub(super) fn least_size(&self) -> u64 {
        self.sizes().all().min().unwrap_or(0)
    }

    pub(super) fn largest_size(&self) -> u64 {
        self.sizes().all().max().unwrap_or(0)
    }
}

/// An endless stream of requests, each one or more of the range's blocks of `bs` bytes.
pub(super) struct Generator {
    pub(super) bs: u64,
    sizes: Sizes,
    pub(super) blocks: u64,
    /// How many blocks are written first: none, or at least `blocks`.
    pub(super) prefill: u64,
    may_prefill: bool,
    pub(super) warmup_requests: u64,
    pub(super) requests: u64,
    read_percent: u8,
    /// Whether the requests that are not reads trim.
    trims: bool,
    pub(super) depth: u32,
    pub(super) fsync: u64,
    random_percent: u8,
    sampler: Sampler,
    /// The next block of each sequential stream, in the order of their turns.
    streams: VecDeque<u64>,
    random: fastrand::Rng,
}

impl Generator {
    pub(super) fn new(args: &Workload, capacity: u64) -> Result<Self> {
        use Pattern::*;
        let (read_percent, trims, max_bs) = match args.rw {
            Read | RandRead => (100, false, MAX_TRANSFER),
            Write | RandWrite => (0, false, MAX_TRANSFER),
            Rw | RandRw => (args.rwmixread, false, MAX_TRANSFER),
            Trim | RandTrim => (0, true, MAX_DISCARD),
        };
        ensure!(args.iodepth > 0, "--iodepth must be at least 1");
        let sizes = args.sizes();
        let option = if args.bssplit.is_some() {
            "--bssplit"
        } else {
            "--bs"
        };
        let (bs, size) = (args.least_size(), args.size.unwrap_or(capacity));
        let io_size = args.io_size.unwrap_or(size - size % bs.max(1));
        for bytes in sizes.all() {
            ensure!(
                bytes % SECTOR_BYTES == 0 && (1..=max_bs).contains(&bytes),
                "{option} {} is not valid; it takes a multiple of 512, up to {}",
                ExactSize(bytes),
                ExactSize(max_bs)
            );
        }
        ensure!(
            sizes.all().all(|bytes| bytes % bs == 0),
            "--bssplit has a size that is no multiple of its least, {}",
            ExactSize(bs)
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
            warmup_requests: sizes.requests_for(args.warmup),
            requests: sizes.requests_for(io_size),
            read_percent,
            trims,
            depth: args.iodepth,
            fsync: args.fsync,
            random_percent: if matches!(args.rw, RandRead | RandWrite | RandTrim | RandRw) {
                args.percentage_random
            } else {
                0
            },
            sampler: Sampler::new(&args.random_distribution, size / bs, args.seed)?,
            streams: (0..args.streams.into())
                .map(|stream: u64| size / bs * stream / u64::from(args.streams))
                .collect(),
            random: fastrand::Rng::with_seed(args.seed),
            sizes,
        })
    }

    /// Reads and trims of an empty drive would never touch its flash.
    pub(super) fn fill_before_reading(&mut self) {
        if self.may_prefill && (self.read_percent > 0 || self.trims) {
            self.fill_first();
        }
    }

    pub(super) fn fill_first(&mut self) {
        self.prefill = self.prefill.max(self.blocks);
    }

    /// The bytes that the requests fall into.
    pub(super) fn range(&self) -> u64 {
        self.blocks * self.bs
    }

    /// Starts each sequential stream at the offset that `place` gives for its own.
    pub(super) fn move_streams(&mut self, place: impl Fn(u64) -> u64) {
        for block in &mut self.streams {
            *block = place(*block * self.bs) / self.bs;
        }
    }

    pub(super) fn writes(&self) -> bool {
        !self.only_reads() && !self.trims
    }

    /// Those of the blocks in `extent`.
    pub(super) fn offsets(&self, extent: Extent) -> impl Iterator<Item = u64> {
        (extent.offset..extent.offset + extent.len).step_by(self.bs as usize)
    }

    pub(super) fn trims(&self) -> bool {
        self.trims
    }

    pub(super) fn only_reads(&self) -> bool {
        self.read_percent == 100
    }

    fn next_block(&mut self, count: u64) -> u64 {
        if self.random_percent == 100
            || self.random_percent > 0 && self.random.u8(..100) < self.random_percent
        {
            return self.sampler.draw(&mut self.random);
        }
        let block = self.streams.pop_front().unwrap_or(0);
        self.streams
            .push_back(self.blocks.min(block + count) % self.blocks);
        block
    }

    pub(super) fn next(&mut self) -> (fn(Extent) -> Command, Extent) {
        let count = self.sizes.draw(&mut self.random) / self.bs;
        let first = self.next_block(count);
        let extent = Extent {
            offset: first * self.bs,
            len: count.min(self.blocks - first) * self.bs,
        };
        match self.random.u8(..100) < self.read_percent {
            true => (Command::Read, extent),
            false if self.trims => (Command::Discard, extent),
            false => (Command::Write, extent),
        }
    }
}
