// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tells a request that was logged late from a clock that starts again, and from a stray time.

use super::SECOND;
use crate::Request;
use anyhow::Result;
use std::collections::VecDeque;

/// Tracers log a little out of order.
const DISORDER: u64 = SECOND;
/// One time that is so far from all others is a stray.
const FAR: u64 = 3600 * SECOND;
/// How many requests are looked at to judge a time.
const LOOKAHEAD: usize = 1000;
/// So many requests in a row make a capture, however brief.
const CAPTURE_ROWS: usize = 100;

/// A request with the trace's own time, and whether a header or a summary came just before it.
type Logged = (Request, bool);

/// The requests since the clock last started.
#[derive(Default)]
struct Capture {
    rows: usize,
    /// The trace's times: the earliest, the latest, and that of the last request.
    start: u64,
    latest: u64,
    previous: u64,
    /// The trace's time `origin` is `floor` on the line of all captures.
    origin: u64,
    floor: u64,
    /// The latest time of each disk.
    disks: Vec<u64>,
}

impl Capture {
    #[inline(always)]
    fn on_line(&self, time: u64) -> u64 {
        self.floor.saturating_add(time.saturating_sub(self.origin))
    }
}

/// Where captures were joined, a disk's time falls back to the first, and rises from there. The next
/// capture then follows without a pause. Any other time is true, but for a stray, which gets that of the
/// request before.
#[derive(Default)]
pub(crate) struct Clock {
    /// Whether it is known never to start again.
    is_one: bool,
    capture: Capture,
    /// Requests have been late by half of this.
    tolerance: u64,
    /// The first is in doubt.
    ahead: VecDeque<Logged>,
    pub(crate) steps_back: u64,
    pub(crate) jumps: u64,
}

impl Clock {
    pub(crate) fn new(is_one: bool) -> Self {
        Self {
            is_one,
            ..Self::default()
        }
    }

    /// Gives `visit` each request whose time is no longer in doubt, in their order.
    #[inline(always)]
    pub(crate) fn follow(
        &mut self,
        request: Request,
        follows_text: bool,
        visit: &mut impl FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        if self.ahead.is_empty() && request.time.wrapping_sub(self.capture.latest) <= FAR {
            return visit(self.place(request));
        }
        self.ahead.push_back((request, follows_text));
        self.judge(LOOKAHEAD, visit)
    }

    /// Gives it the rest.
    pub(crate) fn finish(&mut self, visit: &mut dyn FnMut(Request) -> Result<()>) -> Result<()> {
        self.judge(0, visit)
    }

    #[inline(always)]
    fn place(&mut self, request: Request) -> Request {
        let (capture, time) = (&mut self.capture, request.time);
        if capture.rows == 0 || time < capture.start {
            capture.start = time;
        }
        self.steps_back += u64::from(time < capture.latest);
        (capture.rows, capture.previous) = (capture.rows + 1, time);
        capture.latest = capture.latest.max(time);
        if capture.disks.len() <= request.disk {
            capture.disks.resize(request.disk + 1, 0);
        }
        capture.disks[request.disk] = capture.disks[request.disk].max(time);
        Request {
            time: capture.on_line(time),
            ..request
        }
    }

    /// Stops at a doubt with no more than `needed` requests to judge it by.
    #[inline(never)]
    fn judge(&mut self, needed: usize, visit: &mut dyn FnMut(Request) -> Result<()>) -> Result<()> {
        while let Some(&(mut request, follows_text)) = self.ahead.front() {
            let is_far = self.is_far(request.time);
            let may_restart = self.may_restart(request, follows_text);
            if (is_far || may_restart) && self.ahead.len() <= needed {
                break;
            }
            if is_far && self.is_stray(request.time) {
                self.jumps += 1;
                request.time = self.capture.latest;
            } else if may_restart && (follows_text || self.goes_on_from(request.time)) {
                self.jumps += 1;
                self.capture = Capture {
                    origin: request.time,
                    floor: self.capture.on_line(self.capture.latest),
                    ..Capture::default()
                };
            } else if may_restart {
                let fall = self.capture.latest - request.time;
                self.tolerance = self.tolerance.max(fall.saturating_mul(2).min(FAR));
            }
            self.ahead.pop_front();
            visit(self.place(request))?;
        }
        Ok(())
    }

    fn is_far(&self, time: u64) -> bool {
        let Capture { start, latest, .. } = self.capture;
        self.capture.rows > 0 && time.abs_diff(time.clamp(start, latest)) > FAR
    }

    fn is_stray(&self, time: u64) -> bool {
        match self.ahead.get(1) {
            Some((next, _)) => {
                next.time.abs_diff(self.capture.previous) <= FAR && next.time.abs_diff(time) > FAR
            }
            // A last request may well follow a long pause.
            None => time < self.capture.start,
        }
    }

    fn may_restart(&self, Request { time, disk, .. }: Request, follows_text: bool) -> bool {
        let Capture { start, latest, .. } = self.capture;
        let least = match self.capture.rows {
            _ if follows_text => 0,
            CAPTURE_ROWS.. => self.tolerance,
            _ => self.tolerance.max(DISORDER),
        };
        // Another disk's requests, logged after those of the first, were sent beside them.
        let of_disk = self.capture.disks.get(disk).copied().unwrap_or(0);
        let fall = of_disk.saturating_sub(time);
        !self.is_one
            && time.saturating_sub(start) <= (latest - start) / 100
            && fall > least
            && fall >= (latest - time) / 2
    }

    /// Whether the requests ahead rise from `time`, and do not leap back to where the clock was.
    fn goes_on_from(&self, time: u64) -> bool {
        let (latest, fall) = (self.capture.latest, self.capture.latest - time);
        let times = || self.ahead.iter().map(|(request, _)| request.time);
        let below = times().take_while(|&time| time < latest - fall / 8).count();
        let leaps_back = times().nth(below).is_some_and(|back| {
            let leap = back - self.ahead[below - 1].0.time;
            // A longer leap may be a pause of the new capture.
            leap >= fall - fall / 4 && (below <= 2 || back.saturating_sub(latest) <= fall)
        });
        let steps = || times().zip(times().skip(1));
        let rise: i64 = steps().map(|(time, next)| next.cmp(&time) as i64).sum();
        let drops = steps().filter(|(time, next)| time.saturating_sub(*next) > fall / 8);
        let is_orderly = rise >= 0 && drops.count() <= self.ahead.len() / 4;
        let least = if fall > DISORDER { 2 } else { CAPTURE_ROWS };
        !leaps_back && is_orderly && below >= least
    }
}
