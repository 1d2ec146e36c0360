// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The rows of a latency log, for a target that sends a request in parts and learns of their ends later.

use super::latency_log::{Row, Rows};
use anyhow::Result;
use flashbed_ftl::{drive::Command, types::Nanos};
use std::{collections::VecDeque, time::Duration};

fn nanos(time: Duration) -> Nanos {
    Nanos(time.as_nanos() as u64)
}

/// One of the commands that a request has become.
#[derive(Clone, Copy)]
pub(super) struct Part {
    /// The number of the request.
    request: u64,
    pub(super) sent: Duration,
}

struct Open {
    row: Row,
    has_arrived: bool,
    /// The parts that have not ended, and one more while there may be others to send.
    parts: u32,
}

/// A row is written once its request and all before it have finished, so the arrivals are in order.
pub(super) struct OpenRows {
    rows: Rows,
    open: VecDeque<Open>,
    /// The number of the first of those.
    first: u64,
    /// That of a request that has waited for none.
    no_gc_wait: Option<Nanos>,
}

impl OpenRows {
    pub(super) fn new(rows: Rows, knows_gc_waits: bool) -> Self {
        Self {
            rows,
            open: VecDeque::new(),
            first: 0,
            no_gc_wait: knows_gc_waits.then_some(Nanos(0)),
        }
    }

    /// Before the parts of `command` are sent, which [`Self::close`] follows.
    pub(super) fn open(&mut self, command: Command, now: Duration) {
        let row = Row {
            command,
            has_offset: true,
            arrival: nanos(now),
            finish: nanos(now),
            gc_wait: self.no_gc_wait,
        };
        self.open.push_back(Open {
            row,
            has_arrived: false,
            parts: 1,
        });
    }

    /// A part of the latest request is `sent`. The request arrives with its first.
    pub(super) fn send(&mut self, sent: Duration) -> Option<Part> {
        let open = self.open.back_mut()?;
        if !std::mem::replace(&mut open.has_arrived, true) {
            (open.row.arrival, open.row.finish) = (nanos(sent), nanos(sent));
        }
        open.parts += 1;
        let request = self.first + self.open.len() as u64 - 1;
        Some(Part { request, sent })
    }

    /// `part` has succeeded at `finish`.
    pub(super) fn complete(
        &mut self,
        part: Part,
        finish: Duration,
        gc_wait: Option<Duration>,
    ) -> Result<()> {
        let Open { row, parts, .. } = &mut self.open[(part.request - self.first) as usize];
        if nanos(finish) > row.finish {
            // Of parts that run side by side the last counts, and those that run in turn add up.
            let before = row.gc_wait.filter(|_| nanos(part.sent) >= row.finish);
            row.gc_wait = gc_wait.map(|wait| nanos(wait) + before.unwrap_or_default());
            row.finish = nanos(finish);
        }
        *parts -= 1;
        self.write_finished()
    }

    /// The latest request has no more parts.
    pub(super) fn close(&mut self) -> Result<()> {
        self.open
            .back_mut()
            .into_iter()
            .for_each(|open| open.parts -= 1);
        self.write_finished()
    }

    fn write_finished(&mut self) -> Result<()> {
        while let Some(&Open { row, parts: 0, .. }) = self.open.front() {
            self.open.pop_front();
            self.first += 1;
            self.rows.write(row)?;
        }
        Ok(())
    }

    /// A request that is still open has failed, and gets no row.
    pub(super) fn end(mut self) -> Result<()> {
        let mut finished = self.open.iter().filter(|open| open.parts == 0);
        finished.try_for_each(|open| self.rows.write(open.row))?;
        self.rows.end()
    }
}
