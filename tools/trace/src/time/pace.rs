// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The arrivals of requests that are in the order of their times.

use super::SECOND;
use crate::TimeUnit;

const MILLISECOND: u64 = SECOND / 1000;

/// Finds out whether a trace's clock counts whole seconds or milliseconds.
pub(crate) struct Grain {
    /// The longer of those that every time is a multiple of, or 0.
    tick: u64,
    previous: Option<u64>,
    /// How often the time has changed, and whether it has ever not.
    changes: u64,
    repeats: bool,
}

impl Grain {
    pub(crate) fn new() -> Self {
        Self {
            tick: SECOND,
            previous: None,
            changes: 0,
            repeats: false,
        }
    }

    #[inline(always)]
    pub(crate) fn follow(&mut self, time: u64) {
        if self.tick == 0 {
            return;
        }
        if time % SECOND != 0 {
            self.tick = MILLISECOND * u64::from(time % MILLISECOND == 0);
        }
        match self.previous.replace(time) {
            Some(previous) if previous == time => self.repeats = true,
            Some(_) => self.changes += 1,
            None => {}
        }
    }

    /// The tick that requests may share. In a finer `unit`, a few round times are chance or intent.
    pub(crate) fn tick(&self, unit: TimeUnit, is_sorted: bool) -> Option<u64> {
        let is_sure = match self.tick {
            SECOND if unit == TimeUnit::S || self.changes >= 2 => Some(SECOND),
            0 => None,
            _ => (unit == TimeUnit::MS || self.changes >= 100).then_some(MILLISECOND),
        };
        is_sure.filter(|_| self.repeats || !is_sorted)
    }
}

/// Starts the times at 0, and leaves out each pause that is too long to be one.
pub(crate) struct Pace {
    jump: u64,
    previous: Option<u64>,
    pub(crate) now: u64,
    pub(crate) jumps: u64,
    /// Of those that were kept.
    pub(crate) longest_pause: u64,
}

impl Pace {
    pub(crate) fn new(jump: u64) -> Self {
        Self {
            jump,
            previous: None,
            now: 0,
            jumps: 0,
            longest_pause: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn follow(&mut self, time: u64) -> u64 {
        let pause = time.saturating_sub(self.previous.replace(time).unwrap_or(time));
        if pause > self.jump {
            self.jumps += 1;
        } else {
            self.now = self.now.saturating_add(pause);
            self.longest_pause = self.longest_pause.max(pause);
        }
        self.now
    }
}
