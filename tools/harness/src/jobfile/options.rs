// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options of a job that are simulated.

use super::{
    block_sizes::BlockSizes,
    syntax::MAX_JOBS,
    values::{self, by_direction, switch, time, MICROSECOND, SECOND},
    vocabulary::{self, QUEUEING_ENGINES, SYNCHRONOUS_ENGINES},
};
use crate::Distribution;
use anyhow::{bail, ensure, Context, Result};
use flashbed_ftl::types::{Nanos, SECTOR_BYTES};
use std::ops::RangeInclusive;

const MAX_DEPTH: u64 = 4096;

/// The order is that of the values in a list such as `bs=4k,64k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Read,
    Write,
    Trim,
}

/// fio's `rw`, without whether it is random.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mix {
    Read,
    Write,
    Trim,
    ReadWrite,
    /// Each block is trimmed and then written.
    TrimWrite,
}

/// A size or an offset.
#[derive(Clone, Copy, Debug)]
pub(super) enum Amount {
    Bytes(u64),
    Percent(u64),
}

impl Amount {
    pub(super) fn of(self, whole: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (u128::from(whole) * u128::from(percent) / 100) as u64,
        }
    }
}

/// Which jobs `exitall` ends.
#[derive(Clone, Copy, Debug)]
pub(super) enum ExitWhat {
    Group,
    Running,
    All,
}

/// The fields have the names of fio's options. An array has the values for each [`Direction`].
/// Where fio takes 0 for none, so does a number here.
#[derive(Clone, Debug)]
pub(super) struct Options {
    pub(super) section: String,
    /// Where the section starts.
    pub(super) line: usize,
    name: Option<String>,
    kb_base: u64,

    pub(super) filename: Option<String>,
    pub(super) filename_format: String,
    pub(super) directory: String,
    pub(super) filesize: u64,
    pub(super) size: Option<Amount>,
    pub(super) io_size: Option<Amount>,
    pub(super) offset: Option<Amount>,
    pub(super) offset_increment: Option<Amount>,
    pub(super) offset_align: u64,
    pub(super) number_ios: u64,
    pub(super) loops: u64,

    pub(super) mix: Mix,
    pub(super) is_random: bool,
    /// After the colon of `rw`: the requests for each random offset, or else the bytes to skip.
    pub(super) rw_modifier: u64,
    /// Whether `rw_sequencer` is `identical`.
    pub(super) repeats_offset: bool,
    pub(super) rwmixread: u8,
    bs: [u64; 3],
    /// From `bsrange` or `bssplit`, which outrank even a later `bs`.
    varied_bs: [Option<BlockSizes>; 3],
    blockalign: [u64; 3],
    pub(super) percentage_random: [u64; 3],
    pub(super) random_distribution: Distribution,
    norandommap: bool,
    /// Whether `random_generator` is `lfsr`.
    pub(super) is_lfsr: bool,
    pub(super) randrepeat: bool,
    pub(super) randseed: Option<u64>,

    pub(super) ioengine: String,
    direct: bool,
    /// Whether `io_submit_mode` is `offload`: each request in flight has a thread of its own.
    pub(super) offloads: bool,
    pub(super) iodepth: u64,
    pub(super) iodepth_low: u64,
    pub(super) iodepth_batch_complete_min: u64,
    iodepth_batch_complete_max: u64,
    pub(super) sync: bool,
    pub(super) fsync: u64,
    pub(super) fdatasync: u64,
    pub(super) end_fsync: bool,
    pub(super) fsync_on_close: bool,
    verify: bool,
    do_verify: bool,

    pub(super) rate: [u64; 3],
    pub(super) rate_iops: [u64; 3],
    pub(super) is_poisson: bool,
    pub(super) thinktime: Nanos,
    pub(super) thinktime_blocks: u64,
    /// Whether `thinktime_blocks_type` is `issue`.
    pub(super) thinks_after_issues: bool,
    pub(super) runtime: Nanos,
    pub(super) time_based: bool,
    pub(super) ramp_time: Nanos,
    pub(super) startdelay: RangeInclusive<u64>,

    pub(super) numjobs: u64,
    pub(super) stonewall: bool,
    pub(super) wait_for: Option<String>,
    pub(super) exitall: bool,
    pub(super) exit_what: ExitWhat,
    pub(super) new_group: bool,
    pub(super) group_reporting: bool,
    pub(super) stats: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            section: String::new(),
            line: 0,
            name: None,
            kb_base: 1024,
            filename: None,
            filename_format: "$jobname.$jobnum.$filenum".into(),
            directory: String::new(),
            filesize: 0,
            size: None,
            io_size: None,
            offset: None,
            offset_increment: None,
            offset_align: 0,
            number_ios: 0,
            loops: 1,
            mix: Mix::Read,
            is_random: false,
            rw_modifier: 0,
            repeats_offset: false,
            rwmixread: 50,
            bs: [4096; 3],
            varied_bs: [None, None, None],
            blockalign: [0; 3],
            percentage_random: [100; 3],
            random_distribution: Distribution::Uniform,
            norandommap: false,
            is_lfsr: false,
            randrepeat: true,
            randseed: None,
            ioengine: "psync".into(),
            direct: false,
            offloads: false,
            iodepth: 1,
            iodepth_low: 0,
            iodepth_batch_complete_min: 1,
            iodepth_batch_complete_max: 0,
            sync: false,
            fsync: 0,
            fdatasync: 0,
            end_fsync: false,
            fsync_on_close: false,
            verify: false,
            do_verify: true,
            rate: [0; 3],
            rate_iops: [0; 3],
            is_poisson: false,
            thinktime: Nanos(0),
            thinktime_blocks: 1,
            thinks_after_issues: false,
            runtime: Nanos(0),
            time_based: false,
            ramp_time: Nanos(0),
            startdelay: 0..=0,
            numjobs: 1,
            stonewall: false,
            wait_for: None,
            exitall: false,
            exit_what: ExitWhat::Group,
            new_group: false,
            group_reporting: false,
            stats: true,
        }
    }
}

fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|choice| choice.0 == text);
    found.map(|choice| choice.1).with_context(|| {
        let names = Vec::from_iter(choices.iter().map(|choice| choice.0));
        format!("it takes one of {}", names.join(", "))
    })
}

/// A name, in which `\:` is a colon, and `:` would start another.
fn one_path(text: &str) -> Result<String> {
    ensure!(!text.is_empty(), "it takes a name");
    ensure!(
        !text.replace("\\:", "").contains(':'),
        "a job has one file here, on one drive; give each file a job of its own"
    );
    Ok(text.into())
}

impl Options {
    /// Takes the option that is usually called `name`.
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let (kb_base, text) = (self.kb_base, &*value.to_lowercase());
        let number = |text: &str| values::size(text, kb_base);
        let within = |text: &str, least: u64, most: u64| {
            let found = number(text)?;
            ensure!(
                (least..=most).contains(&found),
                "it takes {least} to {most}"
            );
            Ok(found)
        };
        let amount = || {
            let amount = match text.strip_suffix('%') {
                Some(percent) => Amount::Percent(within(percent, 0, 100)?),
                None => Amount::Bytes(number(text)?),
            };
            anyhow::Ok((amount.of(100) > 0).then_some(amount))
        };
        let lists = Vec::from_iter(text.split(','));
        let numbers = match text.contains('(') {
            true => lists.clone(),
            false => Vec::from_iter(text.split([',', ':', '-'])),
        };
        match name {
            "name" => self.name = Some(value.into()),
            "kb_base" => self.kb_base = one_of(text, &[("1024", 1024), ("1000", 1000)])?,
            "filename" => self.filename = Some(one_path(value)?),
            "filename_format" => self.filename_format = value.into(),
            "directory" => self.directory = one_path(value)?,
            "filesize" => {
                ensure!(numbers.len() == 1, "a range of sizes is not simulated");
                self.filesize = number(text)?;
            }
            "size" => self.size = amount()?,
            "io_size" => self.io_size = amount()?,
            "offset" => self.offset = amount()?,
            "offset_increment" => self.offset_increment = amount()?,
            "offset_align" => self.offset_align = number(text)?,
            "number_ios" => self.number_ios = number(text)?,
            "loops" => self.loops = within(text, 0, u32::MAX.into())?.max(1),

            "rw" => self.set_rw(text)?,
            "rw_sequencer" => {
                self.repeats_offset = one_of(text, &[("sequential", false), ("identical", true)])?
            }
            "rwmixread" => self.rwmixread = within(text, 0, 100)? as u8,
            "rwmixwrite" => self.rwmixread = 100 - within(text, 0, 100)? as u8,
            "bs" | "blockalign" | "rate" | "rate_iops" | "percentage_random" => {
                ensure!(!text.starts_with('-'), "it takes a number from 0 up");
                let (values, most) = match name {
                    "bs" => (&mut self.bs, u64::MAX),
                    "blockalign" => (&mut self.blockalign, u64::MAX),
                    "rate" => (&mut self.rate, u64::MAX),
                    "rate_iops" => (&mut self.rate_iops, u32::MAX.into()),
                    _ => (&mut self.percentage_random, 100),
                };
                by_direction(values, &numbers, |text| within(text, 0, most))?
            }
            "bsrange" => by_direction(&mut self.varied_bs, &lists, |text| {
                BlockSizes::range(text, kb_base).map(Some)
            })?,
            "bssplit" => by_direction(&mut self.varied_bs, &lists, |text| {
                BlockSizes::split(text, kb_base).map(Some)
            })?,
            "random_distribution" if text == "zipf" => {
                self.random_distribution = Distribution::Zipf(1.1)
            }
            "random_distribution" => self.random_distribution = text.parse()?,
            "norandommap" => self.norandommap = switch(text)?,
            "random_generator" => {
                let kinds = [
                    ("tausworthe", false),
                    ("tausworthe64", false),
                    ("lfsr", true),
                ];
                self.is_lfsr = one_of(text, &kinds)?
            }
            "randrepeat" => self.randrepeat = switch(text)?,
            "randseed" => self.randseed = Some(number(text)?),

            "ioengine" => {
                let is_known = SYNCHRONOUS_ENGINES.contains(&text)
                    || QUEUEING_ENGINES.contains(&text)
                    || vocabulary::is_uncached(text);
                ensure!(is_known, "it does not send its requests straight to a drive; take libaio, io_uring or psync");
                self.ioengine = text.into();
            }
            "direct" | "buffered" => {
                self.direct = switch(text)? == (name == "direct");
                ensure!(
                    self.direct,
                    "the page cache is not simulated; write direct=1"
                );
            }
            "io_submit_mode" => {
                self.offloads = one_of(text, &[("inline", false), ("offload", true)])?
            }
            "iodepth" => self.iodepth = within(text, 1, MAX_DEPTH)?,
            "iodepth_low" => self.iodepth_low = number(text)?,
            "iodepth_batch_complete_min" => self.iodepth_batch_complete_min = number(text)?,
            "iodepth_batch_complete_max" => self.iodepth_batch_complete_max = number(text)?,
            "sync" => {
                let kinds = [
                    ("none", false),
                    ("0", false),
                    ("sync", true),
                    ("dsync", true),
                    ("1", true),
                ];
                self.sync = one_of(text, &kinds)?
            }
            "fsync" => self.fsync = number(text)?,
            "fdatasync" => self.fdatasync = number(text)?,
            "end_fsync" => self.end_fsync = switch(text)?,
            "fsync_on_close" => self.fsync_on_close = switch(text)?,
            "verify" => self.verify = text != "0",
            "do_verify" => self.do_verify = switch(text)?,

            "rate_process" => {
                self.is_poisson = one_of(text, &[("linear", false), ("poisson", true)])?
            }
            "thinktime" => self.thinktime = time(text, MICROSECOND)?,
            "thinktime_blocks" => self.thinktime_blocks = number(text)?,
            "thinktime_blocks_type" => {
                self.thinks_after_issues = one_of(text, &[("complete", false), ("issue", true)])?
            }
            "runtime" => self.runtime = time(text, SECOND)?,
            "time_based" => self.time_based = switch(text)?,
            "ramp_time" => self.ramp_time = time(text, SECOND)?,
            "startdelay" => {
                ensure!(
                    numbers.len() <= 2,
                    "it takes a time, or a range such as 1-5"
                );
                let from = time(numbers[0], SECOND)?.0;
                let to = time(numbers[numbers.len() - 1], SECOND)?.0;
                self.startdelay = from.min(to)..=from.max(to);
            }

            "numjobs" => self.numjobs = within(text, 1, MAX_JOBS)?,
            "stonewall" => self.stonewall = switch(text)?,
            "wait_for" => self.wait_for = Some(value.into()),
            "exitall" => {
                ensure!(switch(text)?, "fio takes even 0 for on; leave it out");
                self.exitall = true;
            }
            "exit_what" => {
                let kinds = [
                    ("group", ExitWhat::Group),
                    ("stonewall", ExitWhat::Running),
                    ("all", ExitWhat::All),
                ];
                self.exit_what = one_of(text, &kinds)?
            }
            "new_group" => self.new_group = switch(text)?,
            "group_reporting" => self.group_reporting = switch(text)?,
            "stats" => self.stats = switch(text)?,
            _ => {
                if let Some(why) = vocabulary::refusal(name, text) {
                    bail!(why);
                }
            }
        }
        Ok(())
    }

    fn set_rw(&mut self, text: &str) -> Result<()> {
        let (pattern, modifier) = text.split_once(':').unwrap_or((text, "0"));
        let plain = pattern.strip_prefix("rand");
        self.mix = match plain.unwrap_or(pattern) {
            "read" => Mix::Read,
            "write" => Mix::Write,
            "trim" => Mix::Trim,
            "rw" | "readwrite" => Mix::ReadWrite,
            "trimwrite" => Mix::TrimWrite,
            _ => {
                bail!("it takes read, write, trim, rw or trimwrite, each also with rand before it")
            }
        };
        ensure!(
            !modifier.starts_with('-'),
            "going backwards is not simulated"
        );
        self.is_random = plain.is_some();
        self.rw_modifier = values::size(modifier, self.kb_base)?;
        Ok(())
    }

    /// The options that do not go with the others, or with the `earlier` jobs, and why.
    pub(super) fn conflicts(&self, earlier: &[Self]) -> Vec<(&'static str, String)> {
        let is_set = |rates: [u64; 3]| rates != [0; 3];
        let awaited = |name: &str| earlier.iter().filter(|job| job.name() == name).count();
        let [writes, trims] =
            [Direction::Write, Direction::Trim].map(|direction| self.sizes(direction));
        let rules = [
            (
                "time_based",
                self.time_based && self.runtime.0 == 0,
                "it needs a runtime",
            ),
            (
                "rate_iops",
                is_set(self.rate) && is_set(self.rate_iops),
                "it cannot be used with rate",
            ),
            (
                "verify",
                self.verify && self.do_verify && self.does(Direction::Write),
                "the reads that verify are not simulated; add do_verify=0",
            ),
            (
                "wait_for",
                (self.wait_for.as_deref()).is_some_and(|name| name == self.name() || awaited(name) != 1),
                "it takes the name of exactly one earlier job",
            ),
            (
                "ioengine",
                self.ioengine == "posixaio" && self.iodepth > 1,
                "its depth at the drive depends on the C library; take libaio, or iodepth=1",
            ),
            (
                "io_submit_mode",
                self.offloads && (self.iodepth_low > 0 || self.iodepth_batch_complete_min > 1),
                "it is not simulated with iodepth_low or batches of completions",
            ),
            (
                "iodepth_batch_complete_min",
                self.iodepth_batch_complete_min == 0 && self.iodepth_batch_complete_max == 0 && self.depth() > 1,
                "polling after each request is not simulated; take 1, or add iodepth_batch_complete_max",
            ),
            (
                "rw",
                !self.is_random && self.rw_modifier % SECTOR_BYTES != 0,
                "the bytes to skip are not a multiple of 512",
            ),
            (
                "rw",
                self.mix == Mix::TrimWrite && (writes.least, writes.largest) != (trims.least, trims.largest),
                "it is simulated only with one size for trims and writes",
            ),
        ];
        let broken = rules.into_iter().filter(|rule| rule.1);
        let mut conflicts = Vec::from_iter(broken.map(|(name, _, why)| (name, why.into())));
        for direction in self.directions() {
            let name = match &self.varied_bs[direction as usize] {
                Some(BlockSizes { split: Some(_), .. }) => "bssplit",
                Some(_) => "bsrange",
                None => "bs",
            };
            let least = self.sizes(direction).least;
            for (name, bytes) in [(name, least), ("blockalign", self.alignment(direction))] {
                if bytes == 0 || bytes % SECTOR_BYTES != 0 {
                    let hint = match bytes > 0 && bytes % 1000 == 0 {
                        true => "; with fio's usual kb_base, 4k is 4096 and 4KiB is 4000",
                        false => "",
                    };
                    conflicts.push((
                        name,
                        format!("{bytes} bytes are not one or more sectors of 512{hint}"),
                    ));
                    break;
                }
            }
        }
        conflicts
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.section)
    }

    pub(super) fn does(&self, direction: Direction) -> bool {
        match (self.mix, direction) {
            (Mix::ReadWrite, Direction::Read) => self.rwmixread > 0,
            (Mix::ReadWrite, Direction::Write) => self.rwmixread < 100,
            (Mix::Read, Direction::Read)
            | (Mix::Write | Mix::TrimWrite, Direction::Write)
            | (Mix::Trim | Mix::TrimWrite, Direction::Trim) => true,
            _ => false,
        }
    }

    pub(super) fn directions(&self) -> impl Iterator<Item = Direction> + '_ {
        let all = [Direction::Read, Direction::Write, Direction::Trim];
        all.into_iter().filter(|&direction| self.does(direction))
    }

    pub(super) fn sizes(&self, direction: Direction) -> BlockSizes {
        let bs = self.bs[direction as usize];
        let varied = self.varied_bs[direction as usize].clone();
        varied.unwrap_or(BlockSizes::between(bs, bs))
    }

    /// The least and the largest of all its requests.
    pub(super) fn size_range(&self) -> (u64, u64) {
        let each = self.directions().map(|direction| self.sizes(direction));
        each.fold((u64::MAX, 0), |all, sizes| {
            (all.0.min(sizes.least), all.1.max(sizes.largest))
        })
    }

    /// What random offsets are multiples of.
    pub(super) fn alignment(&self, direction: Direction) -> u64 {
        match self.blockalign[direction as usize] {
            bytes if bytes > 0 && self.is_random => bytes,
            _ => self.sizes(direction).least,
        }
    }

    /// Whether random requests take each block once, before any is taken again.
    pub(super) fn has_random_map(&self) -> bool {
        let is_aligned = |direction| self.alignment(direction) == self.sizes(direction).least;
        self.is_random
            && matches!(self.random_distribution, Distribution::Uniform)
            && (self.is_lfsr || !self.norandommap)
            && self.directions().all(is_aligned)
    }

    /// The most requests that are in flight.
    pub(super) fn depth(&self) -> u64 {
        match SYNCHRONOUS_ENGINES.contains(&&*self.ioengine) && !self.offloads {
            true => 1,
            false => self.iodepth,
        }
    }

    /// Whether its engine, which queues reads and writes, has only blocking system calls for those.
    pub(super) fn blocks_on_trims_and_flushes(&self) -> bool {
        QUEUEING_ENGINES.contains(&&*self.ioengine) && self.ioengine != "io_uring" && !self.offloads
    }

    /// Whether fio would use the page cache, since the job does not say `direct=1`.
    pub(super) fn is_buffered(&self) -> bool {
        !self.direct && !vocabulary::is_uncached(&self.ioengine)
    }
}
