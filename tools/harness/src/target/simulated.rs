// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive in this process, in simulated time.

use super::{
    payloads::HostBuffer, pieces, simulated_client::SimulatedClient, Data, Plan, Row, Rows, Target,
};
use crate::snapshot::Snapshot;
use anyhow::{ensure, Context, Result};
use flashbed_client::Counters;
use flashbed_ftl::{
    drive::{Command, Control, Drive, Extent, HostData, MAX_TRANSFER},
    heap::Heap,
    memory::Payload,
    stats::Stat,
    types::Nanos,
};
use std::{cmp::Reverse, collections::BinaryHeap, path::Path, time::Duration};

/// Writes a drive to an image, if its payloads are real bytes.
type Store<T> = fn(&Path, &mut Drive<Heap<T>>, Nanos) -> Result<()>;

/// A host that takes no time itself.
pub(super) struct Simulation<T: Payload> {
    drive: Drive<Heap<T>>,
    store: Option<Store<T>>,
    capacity: u64,
    /// The size of a unit, if writes have real bytes.
    fills: Option<usize>,
    names: Option<SimulatedClient<T>>,
    depth: Option<usize>,
    stream: u8,
    now: Nanos,
    /// When the latest request finishes, and when the last of all does.
    finish: Nanos,
    last_finish: Nanos,
    /// Empty unless there is a depth.
    in_flight: BinaryHeap<Reverse<Nanos>>,
    log: Option<Rows>,
}

impl<T: Payload> Simulation<T> {
    pub(super) fn new(
        plan: &Plan<'_>,
        mut drive: Drive<Heap<T>>,
        store: Option<Store<T>>,
    ) -> Result<Self> {
        let names = plan
            .uses_names
            .then(|| SimulatedClient::new(&mut drive, plan.commit))
            .transpose()?;
        Ok(Self {
            finish: Nanos(0),
            last_finish: Nanos(drive.stats().get(Stat::ElapsedNs)),
            drive,
            store,
            fills: plan
                .verifies
                .then_some(plan.config.geometry().unit_bytes as usize),
            capacity: plan.config.capacity(),
            names,
            depth: None,
            stream: 0,
            now: Nanos(0),
            in_flight: BinaryHeap::new(),
            log: None,
        })
    }

    /// Logs the latest request. An append is logged where it was `appended_at`.
    #[cold]
    fn log_request(&mut self, command: Command, appended_at: Option<u64>) -> Result<()> {
        let (arrival, finish) = (self.now, self.finish);
        let row = Row {
            command: match appended_at.zip(command.extent()) {
                Some((offset, extent)) => command.over(Extent { offset, ..extent }),
                None => command,
            },
            has_offset: true,
            arrival,
            finish,
            gc_wait: match &mut self.names {
                Some(names) => names.gc_wait(&self.drive, arrival, finish),
                None => self.drive.gc_wait(finish),
            },
        };
        self.log.as_mut().map_or(Ok(()), |log| log.write(row))
    }
}

impl<T: Payload> Target for Simulation<T>
where
    HostBuffer: HostData<T>,
{
    fn submit(&mut self, command: Command, data: Data) -> Result<()> {
        if Some(self.in_flight.len()) == self.depth {
            self.now = self
                .in_flight
                .pop()
                .map_or(self.now, |Reverse(finish)| finish.max(self.now));
        }
        if data.stream != self.stream {
            self.drive.set_stream(data.stream)?;
            self.stream = data.stream;
        }
        let appended_at = match command {
            Command::Append(extent) => self.drive.zone_with(extent.offset),
            _ => None,
        }
        .map(|zone| zone.write_pointer);
        let buffer = |piece: Command| HostBuffer {
            data,
            offset: appended_at.unwrap_or(piece.extent().map_or(0, |extent| extent.offset)),
            fills: self.fills,
            verified: Ok(()),
        };
        let is_plain = |extent: Extent| {
            extent.len <= MAX_TRANSFER && extent.offset + extent.len <= self.capacity
        };
        let (now, names) = (self.now, &mut self.names);
        let finish = if names.is_none() && command.extent().is_some_and(is_plain) {
            let mut buffer = buffer(command);
            let finish = self.drive.submit(command, &mut buffer, now)?;
            buffer.verified.map(|()| finish)?
        } else {
            self.drive.as_one(command, now, |drive| {
                pieces(command, self.capacity).try_fold(now, |finish, piece| {
                    let mut buffer = buffer(piece);
                    let done = match names {
                        Some(names) => names.submit(drive, piece, &mut buffer, now)?,
                        None => drive.submit(piece, &mut buffer, now)?,
                    };
                    buffer.verified.map(|()| finish.max(done))
                })
            })?
        };
        (self.finish, self.last_finish) = (finish, self.last_finish.max(finish));
        if self.depth.is_some() {
            self.in_flight.push(Reverse(finish));
        }
        if self.log.is_some() {
            return self.log_request(command, appended_at);
        }
        Ok(())
    }

    fn set_depth(&mut self, depth: Option<u32>) -> Result<()> {
        self.depth = depth.map(|depth| depth as usize);
        self.drain().map(drop)
    }

    fn wait_until(&mut self, time: Nanos) -> Result<()> {
        ensure!(time.0 < 1 << 63, "the simulated time has passed 292 years");
        self.now = self.now.max(time);
        Ok(())
    }

    fn drain(&mut self) -> Result<Duration> {
        self.in_flight.clear();
        self.now = self.now.max(self.last_finish);
        Ok(Duration::from_nanos(self.now.0))
    }

    fn quiesce(&mut self) -> Result<Duration> {
        self.drain()?;
        self.last_finish = self.drive.control(Control::Quiesce, self.now)?;
        self.drain()
    }

    fn simulated_time(&self) -> Option<Nanos> {
        Some(self.now)
    }

    fn simulated_finish(&self) -> Option<Nanos> {
        Some(self.finish)
    }

    fn start_log(&mut self, rows: Rows) -> Result<()> {
        self.log = Some(rows);
        Ok(self.drive.measure_gc_waits()?)
    }

    fn end_log(&mut self) -> Result<()> {
        self.log.take().map_or(Ok(()), Rows::end)
    }

    fn save(&mut self, path: &Path) -> Result<()> {
        self.store.context("the drive has no real data to save")?(path, &mut self.drive, self.now)
    }

    fn start_counting(&mut self) -> Result<()> {
        self.drive.reset_stats();
        self.names
            .iter_mut()
            .for_each(|names| names.pointer_bytes = 0);
        Ok(())
    }

    fn counted(&mut self) -> Result<Snapshot> {
        let pointer_bytes = self.names.as_ref().map_or(0, |names| names.pointer_bytes);
        Ok(Snapshot {
            pointer_bytes,
            ..Counters::of(&self.drive).into()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::target::{
        content::{Content, Expected},
        payloads::Tags,
    };
    use flashbed_ftl::settings::Settings;

    #[test]
    fn a_simulated_mismatch_is_reported() -> Result<()> {
        let config = &Settings::default().resolve(1 << 30)?;
        let plan = Plan {
            verifies: true,
            ..Plan::simulated(config)
        };
        let data = Data {
            write: 5,
            expected: Expected::Exactly(Content::Written(5)),
            stream: 0,
        };
        let all = Extent {
            offset: 0,
            len: 8192,
        };
        let lost = Extent {
            offset: 1024,
            len: 512,
        };
        let mut target = Simulation::<Tags>::new(&plan, plan.new_drive()?, None)?;
        target.submit(Command::Write(all), data)?;
        target.submit(Command::Read(all), data)?;
        target.submit(Command::Discard(lost), data)?;
        let error = target.submit(Command::Read(all), data).unwrap_err();
        assert_eq!(
            error.to_string(),
            "verify failed at byte 1024: expected the data of write 0x5, found zeros"
        );
        Ok(())
    }
}
