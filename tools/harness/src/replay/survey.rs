// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The first pass through a trace: is it whole, how large are its disks, and what does it expect there?

use super::{first_reads::FirstReads, focus::FocalFactor};
use crate::text::bytes;
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::ExactSize,
};
use flashbed_trace::{list, Requests, Tally, Timing, Trace};

/// A disk starts at a multiple of this, so that its requests stay aligned as they were.
const DISK_ALIGNMENT: u64 = 1 << 20;

/// What a survey is to find, and the limits that it keeps.
pub(super) struct Terms<'a> {
    pub(super) may_prefill: bool,
    /// No request may end past it.
    pub(super) capacity: Option<u64>,
    pub(super) ram_limit: u64,
    pub(super) disk: Option<&'a str>,
    pub(super) block_bytes: u64,
}

pub(super) struct Survey<'a> {
    pub(super) requests: Requests<'a>,
    pub(super) timing: Timing,
    /// The numbers of the disks that have requests, in the order in which they lie.
    pub(super) disks: Vec<usize>,
    /// Where each disk of the trace starts, with all of them side by side.
    pub(super) starts: Vec<u128>,
    /// Where the last ends.
    pub(super) end: u128,
    pub(super) focus: FocalFactor,
    first_reads: FirstReads,
}

fn check_has_requests(trace: &Trace, tally: &Tally, disk: Option<&str>) -> Result<()> {
    let name = trace.source().name();
    match (disk, &tally.first_bad) {
        _ if tally.requests() + tally.flushes > 0 => Ok(()),
        (Some(disk), _) if tally.other_disks > 0 => bail!(
            "{name} has no requests for disk {disk:?}; its disks are {}",
            list(tally.disks.iter().map(String::as_str))
        ),
        (_, Some(first)) => bail!("{name} has no row that can be read; the first is {first}"),
        _ => bail!("{name} has no requests, read as {}", trace.assumptions()),
    }
}

impl<'a> Survey<'a> {
    pub(super) fn of(trace: &'a Trace, terms: &Terms<'_>) -> Result<Self> {
        let (name, requests) = (trace.source().name(), trace.read()?);
        check_has_requests(trace, requests.tally(), terms.disk)?;
        let (mut focus, mut first_reads) =
            (FocalFactor::new(terms.block_bytes), FirstReads::default());
        let mut ends = vec![0; requests.tally().disks.len()];
        let capacity = terms.capacity.unwrap_or(u64::MAX);
        let timing = requests.for_each(#[inline(always)] |request| {
            let Some(extent) = request.command.extent() else {
                focus.end_group();
                return Ok(());
            };
            let (end, line) = (extent.offset + extent.len, request.line);
            ensure!(end <= capacity, "{name}:{line}: the request ends at byte {end}, past the capacity of {}; --wrap folds addresses into it", ExactSize(capacity));
            if let Some(last) = ends.get_mut(request.disk) {
                *last = end.max(*last);
            }
            let is_read = matches!(request.command, Command::Read(_));
            let is_write = matches!(request.command, Command::Write(_) | Command::WriteThrough(_));
            if is_write {
                focus.write(request.disk, extent);
            }
            if terms.may_prefill && (is_read || is_write) {
                first_reads.touch(request.disk, extent, is_read);
                ensure!(first_reads.ram_bytes() <= terms.ram_limit, "{name}:{line}: finding what it reads without having written it takes more RAM than the ram_limit of {}; --no-prefill does without", bytes(terms.ram_limit));
            }
            Ok(())
        })?;
        focus.end_group();
        let mut survey = Self {
            requests,
            timing,
            disks: Vec::new(),
            starts: vec![0; ends.len()],
            end: 0,
            focus,
            first_reads,
        };
        survey.lay_out(&ends);
        Ok(survey)
    }

    pub(super) fn tally(&self) -> &Tally {
        self.requests.tally()
    }

    /// In the order of their names, and so of their numbers.
    fn lay_out(&mut self, ends: &[u64]) {
        let names = &self.requests.tally().disks;
        self.disks = Vec::from_iter((0..ends.len()).filter(|&disk| ends[disk] > 0));
        self.disks
            .sort_by_key(|&disk| (names[disk].len(), &names[disk]));
        for &disk in &self.disks {
            self.starts[disk] = self.end.next_multiple_of(DISK_ALIGNMENT.into());
            self.end = self.starts[disk] + u128::from(ends[disk]);
        }
    }

    /// The bytes that the trace reads before it has written them.
    pub(super) fn expected_bytes(&self) -> u64 {
        self.first_reads
            .stretches()
            .map(|(_, extent)| extent.len)
            .sum()
    }

    /// Where they are, in order: each stretch's disk and extent.
    pub(super) fn expected(&self) -> Vec<(usize, Extent)> {
        let mut stretches = Vec::from_iter(self.first_reads.stretches());
        stretches.sort_unstable_by_key(|&(disk, extent)| (self.starts[disk], extent.offset));
        stretches
    }
}
