// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Takes a workload through its phases, and keeps track of what the drive should hold.

use super::{
    content::{Content, Expected},
    target::{Action, Target},
    workload::{Direction, Workload},
};
use crate::snapshot::Snapshot;
use anyhow::{ensure, Result};
use flashbed_ftl::drive::{Extent, MAX_TRANSFER};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::{
    collections::BTreeMap,
    sync::{
        atomic::{AtomicBool, Ordering},
        Arc, LazyLock,
    },
    time::{Duration, Instant, SystemTime},
};

/// A phase shows its progress once it has taken this long.
const PATIENCE: Duration = Duration::from_millis(500);
/// The bytes of work between two looks at the clock.
const PROGRESS_STEP: u64 = 4 << 20;

/// Set by the first signal. A second one kills the process as usual.
static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub(super) struct Outcome {
    pub(super) counted: Snapshot,
    pub(super) elapsed: Duration,
    pub(super) verified: Option<u64>,
}

pub(super) struct Runner {
    workload: Workload,
    /// With `--verify`: what this run has left at each offset.
    ledger: Option<BTreeMap<u64, Content>>,
    /// What the other offsets hold.
    elsewhere: Expected,
    last_write: u64,
    verified: u64,
}

/// Calls `step` `count` times, each for `bytes` of work, then waits for the target.
fn phase<T: Target>(
    target: &mut T,
    name: &'static str,
    (count, bytes): (u64, u64),
    mut step: impl FnMut(&mut T, u64) -> Result<()>,
) -> Result<Duration> {
    let style = ProgressStyle::with_template(
        "{msg} {wide_bar} {binary_bytes}/{binary_total_bytes}, {eta} left",
    )?;
    let bar = ProgressBar::new(count.saturating_mul(bytes))
        .with_style(style)
        .with_message(name);
    let bar = bar.with_finish(ProgressFinish::AndClear);
    let (start, stride) = (Instant::now(), PROGRESS_STEP.div_ceil(bytes));
    for index in 0..count {
        ensure!(!STOP.load(Ordering::Relaxed), "interrupted");
        step(target, index)?;
        if index % stride == 0 && start.elapsed() > PATIENCE {
            bar.set_position(index * bytes);
        }
    }
    target.drain()
}

impl Runner {
    /// With `verify`, reads are checked, and that is what the drive holds before the run.
    pub(super) fn new(workload: Workload, verify: Option<Expected>) -> Self {
        // Numbered from the clock, so that what an earlier run left cannot pass for this one's.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            workload,
            ledger: verify.map(|_| BTreeMap::new()),
            elsewhere: verify.unwrap_or(Expected::Anything),
            last_write: now.as_nanos() as u64,
            verified: 0,
        }
    }

    /// Makes SIGINT and SIGTERM end the run with an error, so that the caller can clean up.
    pub(super) fn stopping_at_signals(self) -> Result<Self> {
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_default(signal, STOP.clone())?;
            signal_hook::flag::register(signal, STOP.clone())?;
        }
        Ok(self)
    }

    pub(super) fn run(mut self, target: &mut impl Target) -> Result<Outcome> {
        if self.workload.prefill > 0 {
            self.prefill(target)?;
        }
        let Workload {
            bs,
            warmup_requests,
            requests,
            ..
        } = self.workload;
        phase(target, "warming up", (warmup_requests, bs), |target, _| {
            self.step(target)
        })?;

        let before = target.snapshot()?;
        let start = target.drain()?;
        let end = phase(target, "running", (requests, bs), |target, _| {
            self.step(target)
        })?;
        let counted = target.snapshot()?.since(&before);

        let verified = self.read_back(target)?;
        Ok(Outcome {
            counted,
            elapsed: end - start,
            verified,
        })
    }

    fn prefill(&mut self, target: &mut impl Target) -> Result<()> {
        self.last_write += 1;
        let (write, size) = (self.last_write, self.workload.prefill * self.workload.bs);
        if self.ledger.is_some() {
            self.elsewhere = Expected::Exactly(Content::Written(write));
        }
        let piece = MAX_TRANSFER / 8;
        phase(
            target,
            "filling",
            (size.div_ceil(piece), piece),
            |target, index| {
                let offset = index * piece;
                target.submit(
                    Action::Write(write),
                    Extent {
                        offset,
                        len: piece.min(size - offset),
                    },
                )
            },
        )?;
        Ok(())
    }

    fn step(&mut self, target: &mut impl Target) -> Result<()> {
        let (direction, extent) = self.workload.next();
        let (action, content) = match direction {
            Direction::Read => return self.read(target, extent),
            Direction::Trim => (Action::Trim, Content::Zeros),
            Direction::Write => {
                self.last_write += 1;
                (
                    Action::Write(self.last_write),
                    Content::Written(self.last_write),
                )
            }
        };
        if let Some(ledger) = &mut self.ledger {
            ledger.insert(extent.offset, content);
        }
        target.submit(action, extent)
    }

    /// Reads one block of the workload, in pieces if it is a large one that was trimmed.
    fn read(&mut self, target: &mut impl Target, Extent { offset, len }: Extent) -> Result<()> {
        let known = self.ledger.as_ref().and_then(|ledger| ledger.get(&offset));
        let expected = known.map_or(self.elsewhere, |&content| Expected::Exactly(content));
        if expected != Expected::Anything {
            self.verified += len;
        }
        (0..len)
            .step_by(MAX_TRANSFER as usize)
            .try_for_each(|done| {
                let piece = Extent {
                    offset: offset + done,
                    len: MAX_TRANSFER.min(len - done),
                };
                target.submit(Action::Read(expected), piece)
            })
    }

    /// With `--verify`, reads all that was written, and returns the bytes that the run has checked.
    fn read_back(&mut self, target: &mut impl Target) -> Result<Option<u64>> {
        let Some(ledger) = &self.ledger else {
            return Ok(None);
        };
        let (offsets, bs) = (Vec::from_iter(ledger.keys().copied()), self.workload.bs);
        let prefilled = self.workload.prefill > 0;
        let count = if prefilled {
            self.workload.prefill
        } else {
            offsets.len() as u64
        };
        phase(target, "verifying", (count, bs), |target, index| {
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
