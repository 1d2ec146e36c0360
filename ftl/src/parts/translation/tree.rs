// SPDX-License-Identifier: GPL-2.0 OR MIT

//! TreeFTL: whole translation pages, each with the units that were written under it.
//!
//! A page and its units are a *caching group*. Groups are in the order of their use, and so are the
//! units within each. The oldest group gives up its units first, and then its page. Chapter 6 of Wang,
//! *Flash Memory Management with Cooperation, Adaptation and Assistance*.

use super::policy::{with_slack, Policy, Victim};
use crate::model::{
    lru::{Chain, Chains},
    prelude::*,
    settings::MapLayout,
};

#[derive(Clone)]
pub(crate) struct Tree<P: Platform> {
    layout: MapLayout,
    unit_bytes: u64,
    /// In units, which is the size of either kind of node.
    capacity: u64,
    groups: Lru<P, Chain>,
    units: Chains<P, ()>,
}

impl<P: Platform> Tree<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let unit_bytes = config.geometry.unit_bytes;
        let capacity = config.settings.get(Key::Ram) / unit_bytes;
        Ok(Self {
            layout: config.map_layout,
            unit_bytes,
            capacity,
            groups: Lru::new(with_slack(capacity, config), memory)?,
            units: Chains::new(with_slack(capacity, config), memory)?,
        })
    }

    pub(super) fn has_page(&self, page: u64) -> bool {
        self.groups.contains(page)
    }
}

impl<P: Platform> Policy for Tree<P> {
    fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result {
        self.groups.entries.reserve(uses, memory)?;
        self.units.reserve(uses, memory)
    }

    fn has_entry(&self, unit: Logical) -> bool {
        self.has_page(self.layout.page_of(unit))
    }

    fn use_entry(&mut self, unit: Logical, _: bool) -> Result {
        self.groups.touch(self.layout.page_of(unit)).map(drop)
    }

    fn use_data(&mut self, unit: Logical, is_write: bool) -> Result {
        let group = self.groups.entries.get_mut(self.layout.page_of(unit));
        let group = group.ok_or(Error::Corrupt("a unit is cached without its page"))?;
        if !self.units.touch(group, unit.0)? && is_write {
            self.units.push(group, unit.0, ())?;
        }
        Ok(())
    }

    fn drop_data(&mut self, unit: Logical) -> Result {
        let group = self.groups.entries.get_mut(self.layout.page_of(unit));
        group.map_or(Ok(()), |group| self.units.remove(group, unit.0).map(drop))
    }

    fn is_over(&self) -> bool {
        self.groups.len() + self.units.len() > self.capacity
    }

    fn evict(&mut self) -> Result<Option<Victim>> {
        let Some(page) = self.groups.oldest().filter(|_| self.is_over()) else {
            return Ok(None);
        };
        let group = self.groups.entries.get(page);
        match group.and_then(Chain::oldest).map(Logical) {
            Some(unit) => self.drop_data(unit).map(|()| Some(Victim::Data(unit))),
            None => self.groups.remove(page).map(|_| Some(Victim::Page(page))),
        }
    }

    fn map_bytes(&self) -> u64 {
        self.groups.len() * self.unit_bytes
    }
}
