// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The first pass through a trace: is it whole, how large are its disks, and what does it expect there?

use super::{
    focus::FocalFactor,
    spool::{Spool, Spooler},
};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::ExactSize,
};
use flashbed_trace::{Request, Tally, Trace};

/// A disk starts at a multiple of this, so that its requests stay aligned as they were.
const DISK_ALIGNMENT: u64 = 1 << 20;
const GRAIN: u64 = 4096;
const GRAINS_PER_CHUNK: u64 = u64::BITS as u64;

/// The first few of `names`, for a message.
pub(super) fn list(names: &[String]) -> String {
    const MOST: usize = 8;
    let first = Vec::from_iter(names.iter().take(MOST).map(|name| format!("{name:?}"))).join(", ");
    match names.len() {
        len if len > MOST => format!("{first} and {} more", len - MOST),
        _ => first,
    }
}

/// A bit for each grain.
#[derive(Default)]
struct Chunk {
    touched: u64,
    read_first: u64,
}

pub(super) struct Survey {
    pub(super) tally: Tally,
    /// The names of the disks that have requests.
    pub(super) disks: Vec<String>,
    /// Where each disk of the trace starts, with all of them side by side.
    pub(super) starts: Vec<u128>,
    /// Where the last ends.
    pub(super) end: u128,
    /// The time of the last request, in nanoseconds.
    pub(super) duration: u64,
    pub(super) focus: FocalFactor,
    spool: Option<Spool>,
    /// By disk and position.
    chunks: foldhash::HashMap<(usize, u64), Chunk>,
}

impl Survey {
    /// Fails at the first request that ends past `limit`.
    pub(super) fn of(
        trace: &Trace,
        may_prefill: bool,
        limit: Option<u64>,
        disk: Option<&str>,
        block_bytes: u64,
    ) -> Result<Self> {
        let mut survey = Self {
            tally: Tally::default(),
            disks: Vec::new(),
            starts: Vec::new(),
            end: 0,
            duration: 0,
            focus: FocalFactor::new(block_bytes),
            spool: None,
            chunks: Default::default(),
        };
        let (mut reader, mut ends, mut spooler) = (trace.read()?, Vec::new(), Spooler::new());
        let limit = limit.unwrap_or(u64::MAX);
        reader.for_each(#[inline(always)] |request| {
            spooler.push(request);
            survey.duration = request.time;
            if ends.len() <= request.disk {
                ends.resize(request.disk + 1, 0);
            }
            let Some(extent) = request.command.extent() else {
                survey.focus.end_group();
                return Ok(());
            };
            let end = extent.offset + extent.len;
            ensure!(end <= limit, "{}:{}: the request ends at byte {end}, past the capacity of {}; --wrap folds addresses into it", trace.source().name(), request.line, ExactSize(limit));
            ends[request.disk] = ends[request.disk].max(end);
            if matches!(request.command, Command::Write(_) | Command::WriteThrough(_)) {
                survey.focus.write(request.disk, extent);
            }
            if may_prefill
                && !matches!(
                    request.command,
                    Command::Discard(_) | Command::WriteZeroes(_)
                )
            {
                survey.touch(
                    request.disk,
                    extent,
                    matches!(request.command, Command::Read(_)),
                );
            }
            Ok(())
        })?;

        survey.focus.end_group();
        (survey.tally, survey.spool) = (reader.tally(), spooler.finish());
        let (name, tally) = (trace.source().name(), &survey.tally);
        if tally.requests() + tally.flushes == 0 {
            match (disk, &tally.first_bad) {
                (Some(disk), _) if tally.other_disks > 0 => bail!(
                    "{name} has no requests for disk {disk:?}; its disks are {}",
                    list(reader.disks())
                ),
                (_, Some(first)) => {
                    bail!("{name} has no row that can be read; the first is {first}")
                }
                _ => bail!("{name} has no requests, read as {}", trace.assumptions()),
            }
        }
        survey.lay_out(&ends, reader.disks());
        Ok(survey)
    }

    /// Goes through the requests of `trace` again.
    pub(super) fn for_each(
        &self,
        trace: &Trace,
        visit: impl FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        if let Some(spool) = &self.spool {
            return spool.for_each(visit);
        }
        let mut reader = trace.read()?;
        reader.for_each(visit)?;
        ensure!(
            reader.tally() == self.tally,
            "{} has changed while it was read",
            trace.source().name()
        );
        Ok(())
    }

    /// In the order of their names, and so of their numbers.
    fn lay_out(&mut self, ends: &[u64], names: &[String]) {
        let mut order = Vec::from_iter((0..ends.len()).filter(|&disk| ends[disk] > 0));
        order.sort_by_cached_key(|&disk| (names[disk].len(), names[disk].to_lowercase()));
        self.starts = vec![0; ends.len()];
        for disk in order {
            self.starts[disk] = self.end.next_multiple_of(DISK_ALIGNMENT.into());
            self.end = self.starts[disk] + u128::from(ends[disk]);
            self.disks.push(names[disk].clone());
        }
    }

    #[inline(always)]
    fn touch(&mut self, disk: usize, extent: Extent, is_read: bool) {
        let (mut grain, end) = (
            extent.offset / GRAIN,
            (extent.offset + extent.len).div_ceil(GRAIN),
        );
        while grain < end {
            let first = grain % GRAINS_PER_CHUNK;
            let count = (end - grain).min(GRAINS_PER_CHUNK - first);
            let bits = (u64::MAX >> (GRAINS_PER_CHUNK - count)) << first;
            let chunk = self
                .chunks
                .entry((disk, grain / GRAINS_PER_CHUNK))
                .or_default();
            chunk.read_first |= if is_read { bits & !chunk.touched } else { 0 };
            chunk.touched |= bits;
            grain += count;
        }
    }

    /// The bytes that the trace reads before it has written them.
    pub(super) fn expected_bytes(&self) -> u64 {
        self.chunks
            .values()
            .map(|chunk| u64::from(chunk.read_first.count_ones()) * GRAIN)
            .sum()
    }

    /// Where they are, in order: each stretch's disk and extent.
    pub(super) fn expected(&self) -> Vec<(usize, Extent)> {
        let mut stretches = Vec::new();
        for (&(disk, position), chunk) in &self.chunks {
            let mut bits = u128::from(chunk.read_first);
            while bits != 0 {
                let (first, count) = (
                    bits.trailing_zeros(),
                    (bits >> bits.trailing_zeros()).trailing_ones(),
                );
                bits &= u128::MAX << (first + count);
                stretches.push((
                    disk,
                    Extent {
                        offset: (position * GRAINS_PER_CHUNK + u64::from(first)) * GRAIN,
                        len: u64::from(count) * GRAIN,
                    },
                ));
            }
        }
        stretches.sort_unstable_by_key(|&(disk, extent)| (self.starts[disk], extent.offset));
        stretches
    }
}
