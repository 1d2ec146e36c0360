// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive in this process, in simulated time.

use super::{
    content::Content,
    target::{Action, Target},
};
use crate::snapshot::{Latencies, Snapshot};
use anyhow::{Context, Result};
use flashbed_ftl::{
    drive::{Command, Drive, Extent, HostData, NoData, Span},
    heap::Heap,
    memory::Payload,
    settings::Config,
    types::{Nanos, SECTOR_BYTES},
};
use std::{cmp::Reverse, collections::BinaryHeap, ops::Range, time::Duration};

/// What a simulated drive keeps of the data.
pub(super) trait Stored: Payload {
    /// Runs `command`, and returns when it finishes.
    fn submit(
        drive: &mut Drive<Heap<Self>>,
        command: Command,
        exchange: Exchange,
        now: Nanos,
    ) -> Result<Nanos>;
}

/// Nothing, when nothing is verified.
impl Stored for () {
    fn submit(
        drive: &mut Drive<Heap<Self>>,
        command: Command,
        _: Exchange,
        now: Nanos,
    ) -> Result<Nanos> {
        Ok(drive.submit(command, &mut NoData, now)?)
    }
}

/// For each sector of a unit: 0 for zeros, or the number of its write plus its address.
#[derive(Clone, Default)]
pub(super) struct Tags([u64; 8]);

fn sectors(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / SECTOR_BYTES as usize..bytes.end / SECTOR_BYTES as usize
}

impl Payload for Tags {
    const FOOTPRINT: u64 = 0;

    fn with_zeros(&self, bytes: Range<usize>) -> flashbed_ftl::error::Result<Self> {
        let mut tags = self.clone();
        tags.0[sectors(&bytes)].fill(0);
        Ok(tags)
    }
}

impl Stored for Tags {
    fn submit(
        drive: &mut Drive<Heap<Self>>,
        command: Command,
        mut exchange: Exchange,
        now: Nanos,
    ) -> Result<Nanos> {
        let finish = drive.submit(command, &mut exchange, now)?;
        exchange.verdict.map(|()| finish)
    }
}

/// The host's side of one request.
pub(super) struct Exchange {
    action: Action,
    offset: u64,
    verdict: Result<()>,
}

impl Exchange {
    fn first_sector(&self, span: &Span) -> u64 {
        (self.offset + span.position as u64) / SECTOR_BYTES
    }
}

impl HostData<Tags> for Exchange {
    fn supply(
        &mut self,
        span: &Span,
        old: Option<&Tags>,
    ) -> flashbed_ftl::error::Result<Option<Tags>> {
        let mut tags = old.cloned().unwrap_or_default();
        if let Action::Write(write) = self.action {
            for (sector, tag) in (self.first_sector(span)..).zip(&mut tags.0[sectors(&span.bytes)])
            {
                *tag = write + sector;
            }
        }
        Ok(Some(tags))
    }

    fn accept(&mut self, span: &Span, tags: Option<Tags>) {
        let expected = match (self.action, &self.verdict) {
            (Action::Read(expected), Ok(())) => expected,
            _ => return,
        };
        let tags = tags.unwrap_or_default();
        let mut found = (self.first_sector(span)..).zip(&tags.0[sectors(&span.bytes)]);
        self.verdict = found.try_for_each(|(sector, &tag)| match tag {
            0 => expected.check(sector, Content::Zeros),
            _ => expected.check(sector, Content::Written(tag.wrapping_sub(sector))),
        });
    }
}

/// A host that sends its next request the moment that one finishes.
pub(super) struct Simulation<T: Stored> {
    drive: Drive<Heap<T>>,
    depth: usize,
    now: Nanos,
    in_flight: BinaryHeap<Reverse<Nanos>>,
}

impl<T: Stored> Simulation<T> {
    pub(super) fn new(config: &Config, depth: u32) -> Result<Self> {
        let drive = Drive::new(config).context("cannot make the drive")?;
        Ok(Self {
            drive,
            depth: depth as usize,
            now: Nanos(0),
            in_flight: BinaryHeap::new(),
        })
    }
}

impl<T: Stored> Target for Simulation<T> {
    fn submit(&mut self, action: Action, extent: Extent) -> Result<()> {
        if self.in_flight.len() == self.depth {
            self.now = self
                .in_flight
                .pop()
                .map_or(self.now, |Reverse(finish)| finish);
        }
        let command = match action {
            Action::Read(_) => Command::Read(extent),
            Action::Write(_) => Command::Write(extent),
            Action::Trim => Command::Discard(extent),
        };
        let exchange = Exchange {
            action,
            offset: extent.offset,
            verdict: Ok(()),
        };
        self.in_flight.push(Reverse(T::submit(
            &mut self.drive,
            command,
            exchange,
            self.now,
        )?));
        Ok(())
    }

    fn drain(&mut self) -> Result<Duration> {
        self.now = self
            .in_flight
            .drain()
            .fold(self.now, |now, Reverse(finish)| now.max(finish));
        Ok(Duration::from_nanos(self.now.0))
    }

    fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot {
            stats: self.drive.stats(),
            reads: Latencies(self.drive.read_latencies().into()),
            writes: Latencies(self.drive.write_latencies().into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::content::Expected;
    use flashbed_ftl::settings::Settings;

    #[test]
    fn a_simulated_mismatch_is_reported() -> Result<()> {
        let mut target = Simulation::<Tags>::new(&Settings::default().resolve(1 << 30)?, 1)?;
        let read = Action::Read(Expected::Exactly(Content::Written(5)));
        target.submit(
            Action::Write(5),
            Extent {
                offset: 0,
                len: 8192,
            },
        )?;
        target.submit(
            read,
            Extent {
                offset: 0,
                len: 8192,
            },
        )?;
        target.submit(
            Action::Trim,
            Extent {
                offset: 1024,
                len: 512,
            },
        )?;
        let error = target
            .submit(
                read,
                Extent {
                    offset: 0,
                    len: 8192,
                },
            )
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            "verify failed at byte 1024: expected the data of write 0x5, found zeros"
        );
        Ok(())
    }
}
