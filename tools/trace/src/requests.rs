// SPDX-License-Identifier: GPL-2.0 OR MIT

//! All of a trace's requests, in the order in which they arrive, to go through again and again.

use crate::{
    reader,
    spool::{Cursor, Run, Spool},
    time::{Grain, Pace, Sorted, Sorter},
    Request, Tally, Trace,
};
use anyhow::{ensure, Context, Result};

/// A longer trace is parsed again, as is one for which TMPDIR has no room.
const MAX_SPOOL_BYTES: u64 = 1 << 30;

enum Store {
    /// In the order of the file.
    Text,
    Spooled(Spool, Run),
    /// With the tick of the clock, if requests are spread over that.
    Sorted(Sorted, Option<u64>),
}

/// What a pass has made of the times. All are in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// The time of the last request.
    pub duration: u64,
    /// The longest time without a request.
    pub longest_pause: u64,
    /// How often the clock started again, a time strayed, or a pause was left out.
    pub jumps: u64,
    /// The requests that shared a tick of a coarse clock, and were spread over it.
    pub spread: u64,
    /// That tick.
    pub tick: u64,
}

/// A trace that has been read to its end.
pub struct Requests<'a> {
    trace: &'a Trace,
    tally: Tally,
    store: Store,
}

impl<'a> Requests<'a> {
    pub(crate) fn of(trace: &'a Trace) -> Result<Self> {
        let (mut spool, mut grain) = (Spool::new().ok(), Grain::new());
        let tally = reader::read(
            trace,
            #[inline(always)]
            |request| {
                grain.follow(request.time);
                spool
                    .take_if(|spool| spool.push(request).is_err() || spool.bytes > MAX_SPOOL_BYTES);
                Ok(())
            },
        )?;
        let spooled = spool.and_then(|mut spool| {
            let run = spool.end_run().ok()?;
            Some(Store::Spooled(spool, run))
        });
        let is_sorted = tally.steps_back == 0;
        let mut requests = Self {
            trace,
            tally,
            store: spooled.unwrap_or(Store::Text),
        };
        let unit = trace.dialect.parser.time_unit();
        let tick = unit.and_then(|unit| grain.tick(unit, is_sorted));
        let tick = tick.filter(|_| !trace.options.no_spread);
        if !is_sorted || tick.is_some() {
            let mut sorter = Sorter::default();
            let pushed = requests.stored(|request| sorter.push(request));
            pushed.with_context(|| format!("cannot read {}", trace.source.name()))?;
            requests.store = Store::Sorted(sorter.finish(), tick);
        }
        Ok(requests)
    }

    /// What became of its lines.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// Gives `visit` each request, up to the end or the first error.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(Request) -> Result<()>) -> Result<Timing> {
        let jump = self.trace.options.jump.as_nanos();
        let mut pace = Pace::new(jump.try_into().unwrap_or(u64::MAX));
        let spread = self.stored(
            #[inline(always)]
            |request| {
                let time = pace.follow(request.time);
                visit(Request { time, ..request })
            },
        )?;
        Ok(Timing {
            duration: pace.now,
            longest_pause: pace.longest_pause,
            jumps: self.tally.jumps + pace.jumps,
            spread,
            tick: match self.store {
                Store::Sorted(_, Some(tick)) => tick,
                _ => 0,
            },
        })
    }

    /// Returns how many it has spread.
    #[inline(always)]
    fn stored(&self, mut visit: impl FnMut(Request) -> Result<()>) -> Result<u64> {
        match &self.store {
            Store::Spooled(spool, run) => {
                let mut cursor = Cursor::new(spool, *run);
                while let Some(request) = cursor.next()? {
                    visit(request)?;
                }
                Ok(0)
            }
            Store::Sorted(sorted, tick) => spread(sorted, *tick, &mut visit),
            Store::Text => self.parse_again(&mut visit).map(|()| 0),
        }
    }

    fn parse_again(&self, visit: &mut dyn FnMut(Request) -> Result<()>) -> Result<()> {
        ensure!(
            reader::read(self.trace, visit)? == self.tally,
            "{} has changed while it was read",
            self.trace.source.name()
        );
        Ok(())
    }
}

/// Gives `visit` the requests of each `tick` at even distances. Returns how many shared theirs.
fn spread(
    sorted: &Sorted,
    tick: Option<u64>,
    visit: &mut dyn FnMut(Request) -> Result<()>,
) -> Result<u64> {
    let mut merge = sorted.merge()?;
    let Some(tick) = tick else {
        while let Some(request) = merge.next()? {
            visit(request)?;
        }
        return Ok(0);
    };
    // It counts each tick's requests, so that none need be held.
    let (mut ahead, mut shared) = (sorted.merge()?, 0);
    while let Some(time) = ahead.next_time() {
        let mut count = 0;
        while ahead.next_time() == Some(time) {
            ahead.next()?;
            count += 1;
        }
        shared += if count > 1 { count } else { 0 };
        for index in 0..count {
            let Some(request) = merge.next()? else { break };
            let delay = u128::from(tick) * u128::from(index) / u128::from(count);
            let time = time.saturating_add(delay as u64);
            visit(Request { time, ..request })?;
        }
    }
    Ok(shared)
}
