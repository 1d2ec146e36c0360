// SPDX-License-Identifier: GPL-2.0 OR MIT

//! JTL: half of the RAM for single entries, and half for the data of those that were used last.
//!
//! The entries lie in levels, each twice as large as the one above. One that is used goes to the top,
//! and pushes a random entry of each level down to the next. The upper levels are the group whose data
//! is cached. Huang, Chang and Kuo, *Joint Management of RAM and Flash Memory with Access Pattern
//! Considerations*.

use super::policy::{with_slack, Policy, Victim, PAIR_BYTES};
use crate::model::{hash::GOLDEN_RATIO, prelude::*};

/// Some levels. Its places are filled from the first.
#[derive(Clone, Copy)]
struct Group {
    first: u64,
    /// The first that is empty.
    next: u64,
    end: u64,
}

#[derive(Clone)]
pub(crate) struct Jtl<P: Platform> {
    /// With cached data, and without.
    upper: Group,
    lower: Group,
    /// The unit at each place. Place 0 is not used, so that a level starts at a power of two.
    units: Table<P, u64>,
    places: HashTable<P, u64>,
    /// The units that have been pushed out of a group. A key is twice the unit, plus 1 for the upper group.
    evicted: Lru<P>,
    random_state: u64,
}

impl<P: Platform> Jtl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let half = config.settings.get(Key::Ram) / 2;
        let (middle, end) = (1 + half / config.geometry.unit_bytes, 1 + half / PAIR_BYTES);
        let group = |first, end| Group {
            first,
            next: first,
            end,
        };
        let most_evicted = 2 * with_slack(config.geometry.units_per_page, config);
        Ok(Self {
            upper: group(1, middle),
            lower: group(middle, end),
            units: Table::new(end, memory)?,
            places: HashTable::new(with_slack(end, config), memory)?,
            evicted: Lru::new(most_evicted, memory)?,
            random_state: 0,
        })
    }

    /// Puts `unit` at `place`, and returns what was there.
    fn put(&mut self, unit: u64, place: u64) -> Result<u64> {
        self.places.insert(unit, place)?;
        Ok(core::mem::replace(self.units.entry(place)?, unit))
    }

    /// Puts `unit` into the first level of `group`, and pushes entries down until one fills `hole`.
    /// Without a hole, it returns the entry that falls out.
    fn push(&mut self, group: Group, mut unit: u64, hole: Option<u64>) -> Result<Option<u64>> {
        let mut start = group.first;
        while start < group.end {
            let end = (start + 1).next_power_of_two().min(group.end);
            if let Some(hole) = hole.filter(|&hole| hole < end) {
                return self.put(unit, hole).map(|_| None);
            }
            self.random_state = self.random_state.wrapping_add(GOLDEN_RATIO);
            unit = self.put(unit, start + mix(self.random_state) % (end - start))?;
            start = end;
        }
        Ok(Some(unit))
    }

    fn push_lower(&mut self, unit: u64, hole: Option<u64>) -> Result {
        let hole = hole.or_else(|| self.lower.grow());
        if let Some(last) = self.push(self.lower, unit, hole)? {
            self.places.remove(last)?;
            self.evicted.touch(2 * last)?;
        }
        Ok(())
    }
}

impl Group {
    fn grow(&mut self) -> Option<u64> {
        let place = (self.next < self.end).then_some(self.next)?;
        self.next += 1;
        Some(place)
    }
}

impl<P: Platform> Policy for Jtl<P> {
    fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result {
        for group in [self.upper, self.lower] {
            (group.next..group.end.min(group.next + uses))
                .try_for_each(|place| self.units.reserve(place, memory))?;
        }
        self.places.reserve(uses, memory)?;
        self.evicted.entries.reserve(2 * uses, memory)
    }

    fn has_entry(&self, unit: Logical) -> bool {
        self.places.find(unit.0).is_some()
    }

    fn use_entry(&mut self, Logical(unit): Logical, is_bulk: bool) -> Result {
        let place = self.places.get(unit);
        let above = place.filter(|&place| place < self.upper.end);
        if is_bulk {
            return above.map_or_else(|| self.push_lower(unit, place), |_| Ok(()));
        }
        let hole = above.or_else(|| self.upper.grow());
        let below = place.filter(|_| above.is_none());
        match (self.push(self.upper, unit, hole)?, below) {
            (Some(last), below) => {
                self.evicted.touch(2 * last + 1)?;
                self.push_lower(last, below)
            }
            // Nothing comes down to fill its place, so the last entry does.
            (None, Some(below)) => {
                self.lower.next -= 1;
                match self.lower.next {
                    last if last == below => Ok(()),
                    last => self.put(self.units.get(last), below).map(drop),
                }
            }
            (None, None) => Ok(()),
        }
    }

    fn is_over(&self) -> bool {
        self.evicted.len() > 0
    }

    fn evict(&mut self) -> Result<Option<Victim>> {
        let victim = |key: u64| match key % 2 {
            0 => Victim::Entry(Logical(key / 2)),
            _ => Victim::Data(Logical(key / 2)),
        };
        Ok(self.evicted.pop_over(0)?.map(victim))
    }

    fn map_bytes(&self) -> u64 {
        self.places.len() * PAIR_BYTES
    }
}
