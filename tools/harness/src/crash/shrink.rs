// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making a state that fails as small as it can be: the fewest lost writes, and the earliest cut.

use super::history::{Crash, History};
use anyhow::Result;
use std::collections::HashSet;

/// After so many checks it settles for what it has.
pub(super) const MAX_TRIES: usize = 200;

struct Shrinker<'a> {
    history: &'a History,
    /// The smallest so far.
    best: Crash,
    tried: HashSet<Crash>,
    fails: &'a mut dyn FnMut(&Crash) -> Result<bool>,
}

impl Shrinker<'_> {
    /// Tries the cut at `point` that loses those of the best's atoms which `is_lost` takes. Returns whether that is better.
    fn attempt(&mut self, point: usize, is_lost: impl Fn(usize, usize) -> bool) -> Result<bool> {
        let crash = self.history.crash(point, |entry, atom| {
            self.best.loses(atom) && is_lost(entry, atom)
        });
        let is_new =
            crash != self.best && self.tried.len() < MAX_TRIES && self.tried.insert(crash.clone());
        let fails = is_new && (self.fails)(&crash)?;
        if fails {
            self.best = crash;
        }
        Ok(fails)
    }

    /// Zeller and Hildebrandt's ddmin, from *Simplifying and Isolating Failure-Inducing Input*. It keeps or loses together
    /// the atoms for which `group` gives the same number, and leaves those alone for which it gives none.
    fn minimize(&mut self, group: impl Fn(usize, usize) -> Option<usize>) -> Result<()> {
        let (history, mut parts) = (self.history, 2);
        'smaller: loop {
            let lost = self.best.lost.iter();
            let mut groups =
                Vec::from_iter(lost.filter_map(|&atom| group(history.atoms[atom].entry, atom)));
            groups.dedup();
            if groups.len() < 2 {
                return Ok(());
            }
            let size = groups.len().div_ceil(parts);
            for is_alone in [true, false] {
                for part in groups.chunks(size) {
                    let is_lost = |entry, atom| {
                        group(entry, atom)
                            .is_none_or(|own| part.binary_search(&own).is_ok() == is_alone)
                    };
                    if self.attempt(self.best.point, is_lost)? {
                        parts = if is_alone { 2 } else { (parts - 1).max(2) };
                        continue 'smaller;
                    }
                }
            }
            if size == 1 || self.tried.len() >= MAX_TRIES {
                return Ok(());
            }
            parts *= 2;
        }
    }

    /// Moves the cut towards the last lost write, by bisection.
    fn advance_cut(&mut self) -> Result<()> {
        // Writes that are lost with nothing after them need not have been sent at all.
        let is_gone = |&index: &usize| {
            let mut atoms = self.history.entries[index].atoms.clone();
            !atoms.is_empty() && atoms.all(|atom| self.best.loses(atom))
        };
        let gone = (0..self.best.point).rev().take_while(is_gone).count();
        self.attempt(self.best.point - gone, |_, _| true)?;
        let lost = self.history.lost_entries(&self.best);
        let mut earliest = lost.last().map_or(0, |last| last + 1);
        while earliest < self.best.point {
            let middle = (earliest + self.best.point) / 2;
            if !self.attempt(middle, |_, _| true)? {
                earliest = middle + 1;
            }
        }
        Ok(())
    }
}

/// A state that `fails` as `crash` does, and in which no single lost write can be kept.
pub fn shrink(
    history: &History,
    crash: Crash,
    fails: &mut dyn FnMut(&Crash) -> Result<bool>,
) -> Result<Crash> {
    let mut shrinker = Shrinker {
        history,
        best: crash,
        tried: HashSet::new(),
        fails,
    };
    shrinker.attempt(shrinker.best.point, |_, _| false)?;
    shrinker.minimize(|entry, _| Some(entry))?;
    shrinker.advance_cut()?;
    shrinker.minimize(|entry, _| Some(entry))?;
    for torn in history.lost_entries(&shrinker.best) {
        if !history.entries[torn]
            .atoms
            .clone()
            .all(|atom| shrinker.best.loses(atom))
        {
            shrinker.minimize(|entry, atom| (entry == torn).then_some(atom))?;
        }
    }
    Ok(shrinker.best)
}
