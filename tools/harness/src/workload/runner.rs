// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Takes a workload through its phases, and keeps track of what the drive should hold.

use super::{generator::Generator, rate::Pacer, zones::Zones, Precondition, PREPARING_DEPTH};
use crate::{
    progress::Progress,
    stopwatch::Stopwatch,
    target::{Content, Data, Expected, Plan, Target},
    Report,
};
use anyhow::Result;
use flashbed_ftl::{
    drive::{Command, Extent, ZoneAction, MAX_TRANSFER},
    types::Nanos,
};
use std::{
    collections::BTreeMap,
    ops::Range,
    time::{Duration, SystemTime},
};

/// Where on the drive the workload's offsets are.
pub(super) struct Layout {
    pub(super) zones: Option<Zones>,
    /// The offset at which each placement stream's part ends.
    pub(super) streams: Vec<u64>,
    /// Whether the workload's writes are zone appends.
    pub(super) appends: bool,
}

impl Layout {
    fn submit(&mut self, target: &mut dyn Target, command: Command, mut data: Data) -> Result<()> {
        if let (Command::Write(extent), false) = (command, self.streams.is_empty()) {
            // What lies past the range is in none.
            let part = self.streams.iter().position(|&end| extent.offset < end);
            data.stream = part.map_or(0, |part| part as u8 + 1);
        }
        match &mut self.zones {
            Some(zones) => zones.submit(target, command, data),
            None => target.submit(command, data),
        }
    }
}

pub(super) struct Runner {
    layout: Layout,
    workload: Generator,
    pacer: Option<Pacer>,
    /// With `--verify`: what this run has left at each offset.
    contents: Option<BTreeMap<u64, Content>>,
    /// What the other offsets hold.
    elsewhere: Expected,
    last_write: u64,
    /// The writes since the last flush.
    unflushed: u64,
    verified: u64,
}

/// Calls `step` `count` times, then waits for the target.
pub(crate) fn phase(
    target: &mut dyn Target,
    name: &'static str,
    count: u64,
    mut step: impl FnMut(&mut dyn Target, u64) -> Result<()>,
) -> Result<Duration> {
    let mut progress = Progress::new(name, count);
    for index in 0..count {
        progress.step()?;
        step(target, index)?;
    }
    target.drain()
}

/// Writes the first `size` bytes in order.
pub(crate) fn fill(target: &mut dyn Target, size: u64, data: Data) -> Result<()> {
    fill_by(target, 0..size, |target, write| target.submit(write, data))
}

/// The same for any `range`, through `submit`.
pub(crate) fn fill_by(
    target: &mut dyn Target,
    range: Range<u64>,
    mut submit: impl FnMut(&mut dyn Target, Command) -> Result<()>,
) -> Result<()> {
    let piece = MAX_TRANSFER / 8;
    let step = |target: &mut dyn Target, index| {
        let offset = range.start + index * piece;
        submit(
            target,
            Command::Write(Extent {
                offset,
                len: piece.min(range.end - offset),
            }),
        )
    };
    let count = (range.end - range.start).div_ceil(piece);
    phase(target, "filling", count, step).map(drop)
}

impl Runner {
    /// With `verify`, reads are checked, and that is what the drive holds before the run.
    pub(super) fn new(
        workload: Generator,
        verify: Option<Expected>,
        layout: Layout,
        pacer: Option<Pacer>,
    ) -> Self {
        // Numbered from the clock, so that what an earlier run left cannot pass for this one's.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            layout,
            workload,
            pacer,
            contents: verify.map(|_| BTreeMap::new()),
            elsewhere: verify.unwrap_or(Expected::Anything),
            last_write: now.as_nanos() as u64,
            unflushed: 0,
            verified: 0,
        }
    }

    pub(super) fn run(
        mut self,
        target: &mut dyn Target,
        plan: &Plan<'_>,
        watch: &mut Stopwatch<'_>,
        precondition: Option<Precondition>,
    ) -> Result<Report> {
        let Generator {
            prefill,
            warmup_requests,
            requests,
            depth,
            ..
        } = self.workload;
        let unsteady = self.prepare(target, plan, precondition)?;
        target.set_depth(Some(depth))?;
        if prefill > 0 && warmup_requests > 0 {
            target.quiesce()?;
        }
        let start = target.drain()?;
        self.send(target, "warming up", warmup_requests, start)?;

        let is_written = prefill > 0 || warmup_requests > 0 && !self.workload.only_reads();
        let start = watch.start(target, is_written)?;
        self.send(target, "running", requests, start)?;
        let mut report = watch.stop(target)?;

        let behind = self
            .pacer
            .as_ref()
            .and_then(|pacer| pacer.warning(&report, requests, depth));
        report.warnings.extend(unsteady.into_iter().chain(behind));
        report.verified = self.read_back(target)?;
        Ok(report)
    }

    /// Resets the zones, fills and preconditions. Returns any warning.
    fn prepare(
        &mut self,
        target: &mut dyn Target,
        plan: &Plan<'_>,
        precondition: Option<Precondition>,
    ) -> Result<Option<String>> {
        let Generator {
            bs, prefill, depth, ..
        } = self.workload;
        target.set_depth(Some(depth))?;
        if self.layout.zones.is_some() && (prefill > 0 || !self.workload.only_reads()) {
            target.submit(Command::Zone(ZoneAction::ResetAll, 0), Data::ANY)?;
        }
        if prefill == 0 {
            return Ok(None);
        }
        let data = self.next_write();
        if self.contents.is_some() {
            self.elsewhere = Expected::Exactly(Content::Written(data.write));
        }
        // The overwrites have the data of the fill, so what is expected stays the same.
        let mut submit = |target: &mut dyn Target, write| self.layout.submit(target, write, data);
        fill_by(target, 0..prefill * bs, &mut submit)?;
        let Some(precondition) = precondition else {
            return Ok(None);
        };
        target.set_depth(Some(PREPARING_DEPTH))?;
        precondition.run(target, plan, submit)
    }

    /// Sends the next `count` requests from `start` on, and waits for them.
    fn send(
        &mut self,
        target: &mut dyn Target,
        name: &'static str,
        count: u64,
        start: Duration,
    ) -> Result<()> {
        let start = Nanos(start.as_nanos() as u64);
        self.pacer.iter_mut().for_each(|pacer| pacer.start(start));
        phase(target, name, count, |target, _| {
            self.pacer.iter().try_for_each(|pacer| pacer.wait(target))?;
            let bytes = self.step(target)?;
            self.pacer
                .iter_mut()
                .for_each(|pacer| pacer.note_sent(target, bytes));
            self.flush_if_due(target)
        })?;
        // The last request has its pause too, or the rate would come out too high.
        self.pacer.iter().try_for_each(|pacer| pacer.wait(target))
    }

    fn next_write(&mut self) -> Data {
        self.last_write += 1;
        Data {
            write: self.last_write,
            ..Data::ANY
        }
    }

    /// Sends a request, and returns its size.
    fn step(&mut self, target: &mut dyn Target) -> Result<u64> {
        let (op, mut extent) = self.workload.next();
        if let Some(zones) = &self.layout.zones {
            let emptied;
            (extent, emptied) = zones.place(op(extent))?;
            if let Some((contents, emptied)) = self.contents.as_mut().zip(emptied) {
                contents.extend(
                    self.workload
                        .offsets(emptied)
                        .map(|offset| (offset, Content::Zeros)),
                );
            }
        }
        let (data, content) = match op(extent) {
            Command::Read(_) => return self.read(target, extent).map(|()| extent.len),
            Command::Discard(_) => (Data::ANY, Content::Zeros),
            _ => (self.next_write(), Content::Written(self.last_write)),
        };
        if let Some(contents) = &mut self.contents {
            contents.extend(
                self.workload
                    .offsets(extent)
                    .map(|offset| (offset, content)),
            );
        }
        let command = match op(extent) {
            Command::Write(extent) if self.layout.appends => Command::Append(extent),
            command => command,
        };
        self.unflushed += 1;
        self.layout
            .submit(target, command, data)
            .map(|()| extent.len)
    }

    fn flush_if_due(&mut self, target: &mut dyn Target) -> Result<()> {
        if self.unflushed > 0 && self.unflushed == self.workload.fsync {
            self.unflushed = 0;
            target.drain()?;
            target.submit(Command::Flush, Data::ANY)?;
            target.drain()?;
        }
        Ok(())
    }

    fn read(&mut self, target: &mut dyn Target, extent: Extent) -> Result<()> {
        let mut each = self.workload.offsets(extent).map(|offset| {
            let known = self
                .contents
                .as_ref()
                .and_then(|contents| contents.get(&offset));
            known.map_or(self.elsewhere, |&content| Expected::Exactly(content))
        });
        // What several writes have left is checked at the end.
        let first = each
            .next()
            .filter(|&first| each.all(|other| other == first));
        let expected = first.unwrap_or(Expected::Anything);
        if expected != Expected::Anything {
            self.verified += extent.len;
        }
        self.layout.submit(
            target,
            Command::Read(extent),
            Data {
                expected,
                ..Data::ANY
            },
        )
    }

    /// With `--verify`, reads all that was written, and returns the bytes that the run has checked.
    fn read_back(&mut self, target: &mut dyn Target) -> Result<Option<u64>> {
        let Some(contents) = &self.contents else {
            return Ok(None);
        };
        let (offsets, bs) = (Vec::from_iter(contents.keys().copied()), self.workload.bs);
        let prefilled = self.workload.prefill > 0;
        let count = if prefilled {
            self.workload.prefill
        } else {
            offsets.len() as u64
        };
        phase(target, "verifying", count, |target, index| {
            let offset = if prefilled {
                index * bs
            } else {
                offsets[index as usize]
            };
            self.read(target, Extent { offset, len: bs })
        })?;
        Ok(Some(self.verified))
    }
}
