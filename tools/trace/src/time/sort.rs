// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sorts any number of requests by time, in runs that are merged as they are read.

use crate::{
    spool::{Cursor, Run, Spool},
    Request,
};
use anyhow::{Context, Result};
use std::{
    cmp::Reverse,
    collections::{binary_heap::PeekMut, BinaryHeap},
};

/// How many requests are sorted in memory.
const RUN_REQUESTS: usize = 1 << 18;

/// Those of one time keep their order.
#[derive(Default)]
pub(crate) struct Sorter(Sorted);

#[derive(Default)]
pub(crate) struct Sorted {
    spool: Option<Spool>,
    runs: Vec<Run>,
    /// The last run.
    rest: Vec<Request>,
}

impl Sorter {
    #[inline]
    pub(crate) fn push(&mut self, request: Request) -> Result<()> {
        if self.0.rest.len() == RUN_REQUESTS {
            self.write_run()
                .context("putting its requests in the order of their times needs room in TMPDIR")?;
        }
        self.0.rest.push(request);
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        let Sorted { spool, runs, rest } = &mut self.0;
        let spool = match spool {
            Some(spool) => spool,
            None => spool.insert(Spool::new()?),
        };
        rest.sort_by_key(|request| request.time);
        rest.drain(..).try_for_each(|request| spool.push(request))?;
        runs.push(spool.end_run()?);
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Sorted {
        self.0.rest.sort_by_key(|request| request.time);
        self.0
    }
}

/// One pass through sorted requests.
pub(crate) struct Merge<'a> {
    cursors: Vec<Cursor<'a>>,
    rest: std::slice::Iter<'a, Request>,
    /// The next request of each run, and the runs that have one, by its time.
    heads: Vec<Option<Request>>,
    order: BinaryHeap<Reverse<(u64, usize)>>,
}

impl Sorted {
    pub(crate) fn merge(&self) -> Result<Merge<'_>> {
        let of_spool = |spool| self.runs.iter().map(move |&run| Cursor::new(spool, run));
        let mut cursors = Vec::from_iter(self.spool.iter().flat_map(of_spool));
        let (mut rest, heads) = (self.rest.iter(), cursors.iter_mut().map(Cursor::next));
        let mut heads = heads.collect::<Result<Vec<_>, _>>()?;
        heads.push(rest.next().copied());
        let place = |(run, head): (_, &Option<Request>)| Some(Reverse((head.as_ref()?.time, run)));
        Ok(Merge {
            order: heads.iter().enumerate().filter_map(place).collect(),
            cursors,
            rest,
            heads,
        })
    }
}

impl Merge<'_> {
    /// The time of the next request.
    pub(crate) fn next_time(&self) -> Option<u64> {
        self.order.peek().map(|Reverse((time, _))| *time)
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Request>> {
        let Some(mut first) = self.order.peek_mut() else {
            return Ok(None);
        };
        let Reverse((_, run)) = *first;
        let head = match self.cursors.get_mut(run) {
            Some(cursor) => cursor.next()?,
            None => self.rest.next().copied(),
        };
        match head {
            Some(head) => *first = Reverse((head.time, run)),
            None => drop(PeekMut::pop(first)),
        }
        Ok(std::mem::replace(&mut self.heads[run], head))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use flashbed_ftl::drive::Command;

    #[test]
    fn several_runs_merge_as_one_stable_sort_would() -> Result<()> {
        let (mut random, mut sorter) = (fastrand::Rng::with_seed(1), Sorter::default());
        let mut requests = Vec::from_iter((0..2 * RUN_REQUESTS as u64 + 99).map(|line| Request {
            time: random.u64(..5000),
            line,
            disk: 0,
            command: Command::Flush,
        }));
        requests
            .iter()
            .try_for_each(|&request| sorter.push(request))?;
        let sorted = sorter.finish();
        let mut merge = sorted.merge()?;
        requests.sort_by_key(|request| request.time);
        assert_eq!(sorted.runs.len(), 2);
        assert!(std::iter::from_fn(|| merge.next().unwrap()).eq(requests));
        Ok(())
    }
}
