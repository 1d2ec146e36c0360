// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making completions come on time, and counting how far they did not.

use crate::sys::{helpers, now};
use core::fmt;
use kernel::sync::atomic::{Atomic, Relaxed};

/// A completion counts as late from this many nanoseconds on.
const LATE: u64 = 10_000;

/// The host is saturated once so many requests in a row have come within [`CLOSE`] of each other,
/// and no timer has found its CPU idle.
const SATURATED: u64 = 64;
const CLOSE: u64 = 25_000;
/// Timers may then be so late, and share their interrupts. No waiter is asleep to notice.
const SLACK: u64 = 50_000;

/// Times are in nanoseconds. It displays as lines of a name and a figure.
pub(crate) struct Punctuality {
    /// How long before its deadline a request's timer expires.
    lead: Atomic<u64>,
    /// Whether that has been measured or given.
    has_lead: Atomic<bool>,
    last_start: Atomic<u64>,
    /// Towards [`SATURATED`]. CPUs may lose each other's updates.
    streak: Atomic<u64>,
    completions: Atomic<u64>,
    late: Atomic<u64>,
    total: Atomic<u64>,
    max: Atomic<u64>,
    polled: Atomic<u64>,
}

impl Punctuality {
    /// A slower host cannot be made exact, and under load it would then be early by as much.
    pub(crate) const MAX_LEAD: u64 = 20_000;

    pub(crate) fn new(lead: u64) -> Self {
        Self {
            lead: Atomic::new(lead),
            has_lead: Atomic::new(lead > 0),
            last_start: Atomic::new(0),
            streak: Atomic::new(0),
            completions: Atomic::new(0),
            late: Atomic::new(0),
            total: Atomic::new(0),
            max: Atomic::new(0),
            polled: Atomic::new(0),
        }
    }

    /// The least time from a timer's expiry until the task that waits for it runs. It sleeps for 2 ms.
    ///
    /// An eighth is taken off for the submitter's way back out of the block layer, which the wait hides.
    pub(crate) fn measure_lead() -> u64 {
        const SLEEP_US: u64 = 100;
        let oversleep = |_| {
            let start = now();
            // SAFETY: The caller may sleep.
            unsafe { helpers::flashbed_usleep(SLEEP_US as usize) };
            (now() - start).saturating_sub(SLEEP_US * 1000)
        };
        let least = (0..16).map(oversleep).fold(Self::MAX_LEAD, u64::min);
        least - least / 8
    }

    #[inline]
    pub(crate) fn lead(&self) -> u64 {
        self.lead.load(Relaxed)
    }

    pub(crate) fn set_lead(&self, lead: u64) {
        self.lead.store(lead, Relaxed);
        self.has_lead.store(true, Relaxed);
    }

    /// For one that was made without a lead, and has been given none since. It may sleep.
    pub(crate) fn measure_missing_lead(&self) {
        if !self.has_lead.load(Relaxed) {
            self.set_lead(Self::measure_lead());
        }
    }

    /// For a timer that is started `now`.
    #[inline]
    pub(super) fn slack(&self, now: u64) -> u64 {
        let is_close = now.saturating_sub(self.last_start.load(Relaxed)) < CLOSE;
        let streak = if is_close {
            SATURATED.min(self.streak.load(Relaxed) + 1)
        } else {
            0
        };
        self.last_start.store(now, Relaxed);
        self.streak.store(streak, Relaxed);
        SLACK * (streak / SATURATED)
    }

    /// For a timer's interrupt.
    #[inline]
    pub(super) fn note_expiry(&self) {
        if helpers::flashbed_cpu_is_idle() {
            self.streak.store(0, Relaxed);
        }
    }

    /// Counts a completion. It may be called in any context.
    #[inline]
    pub(super) fn count(&self, deadline: u64, now: u64) {
        self.completions.fetch_add(1, Relaxed);
        if let Some(lateness @ 1..) = now.checked_sub(deadline) {
            self.total.fetch_add(lateness, Relaxed);
            self.late.fetch_add(u64::from(lateness > LATE), Relaxed);
            let mut max = self.max.load(Relaxed);
            while lateness > max {
                max = self
                    .max
                    .cmpxchg(max, lateness, Relaxed)
                    .map_or_else(|other| other, |_| lateness);
            }
        }
    }

    /// Counts a request that a poll has completed.
    #[inline]
    pub(super) fn count_polled(&self) {
        self.polled.fetch_add(1, Relaxed);
    }

    pub(crate) fn reset(&self) {
        for counter in [
            &self.completions,
            &self.late,
            &self.total,
            &self.max,
            &self.polled,
        ] {
            counter.store(0, Relaxed);
        }
    }
}

impl fmt::Display for Punctuality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = [
            ("completions", &self.completions),
            ("late", &self.late),
            ("total_ns", &self.total),
            ("max_ns", &self.max),
            ("polled", &self.polled),
        ];
        figures
            .iter()
            .try_for_each(|(name, figure)| writeln!(f, "{name} {}", figure.load(Relaxed)))
    }
}
