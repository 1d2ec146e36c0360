// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Address translation. An address with an entry in the map is looked up there. Any other encodes the
//! place of its unit on flash. A unit that is found so, without an entry, is *direct*.
//!
//! ```text
//! address = capacity + generation × units of flash + unit
//! ```
//!
//! The generation is the birth of the unit's block, so no address is ever that of two units. No
//! block has generation 0, whose first addresses are the log's.

use super::MAX_INODES;
use crate::model::{
    parts::copy::{Directory, L2p},
    prelude::*,
};

/// All addresses are below it, which leaves a note the bits for its kind.
pub(super) const ADDRESS_LIMIT: u64 = 1 << 62;

/// Why an inode is on the list of those that have changed.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    /// Its units that have an entry in the map.
    pub(super) entries: u64,
    /// When the host last wrote to it, or added it.
    pub(super) time: Nanos,
    pub(super) is_added: bool,
}

#[derive(Clone)]
pub(super) struct Exceptions<P: Platform> {
    geometry: Geometry,
    capacity: u64,
    pub(super) map: HashTable<P, Link>,
    pub(super) inodes: HashTable<P, Change>,
    /// A bit for each live unit that needs no entry.
    direct: Table<P, u64>,
    direct_units: u64,
    /// The entries whose address is logical.
    pub(super) logical_units: u64,
}

impl<P: Platform> Exceptions<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        // An entry takes more than 8 bytes, so the limit of RAM comes before the end of its table.
        let most = geometry.units().min(config.ram_limit / 8)
            + 3 * geometry.units_per_block()
            + MAX_INODES;
        Ok(Self {
            geometry,
            capacity: config.units(),
            map: HashTable::new(most, memory)?,
            inodes: HashTable::new(most, memory)?,
            direct: Table::new(geometry.units().div_ceil(64), memory)?,
            direct_units: 0,
            logical_units: 0,
        })
    }

    pub(super) fn live_units(&self) -> u64 {
        self.map.len() + self.direct_units
    }

    pub(super) fn birth_of(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> u64 {
        flash.birth(self.geometry.split(unit).0)
    }

    /// The address that encodes `unit`, unless the generations have run out.
    pub(super) fn physical_address(
        &self,
        flash: &impl Flash<P::Payload>,
        unit: Physical,
    ) -> Option<Logical> {
        let generation = self.birth_of(flash, unit);
        let first = generation.checked_mul(self.geometry.units())?;
        let address = first.checked_add(self.capacity + unit.0)?;
        (address < ADDRESS_LIMIT).then_some(Logical(address))
    }

    /// The generation and the unit that a physical address encodes.
    pub(super) fn parse(&self, address: Logical) -> Option<(u64, Physical)> {
        let (offset, units) = (address.0.checked_sub(self.capacity)?, self.geometry.units());
        (offset >= units && address.0 < ADDRESS_LIMIT)
            .then_some((offset / units, Physical(offset % units)))
    }

    /// The unit that `address` encodes, if its block has not been erased since.
    pub(super) fn unit_at(
        &self,
        flash: &impl Flash<P::Payload>,
        address: Logical,
    ) -> Option<Physical> {
        let (generation, unit) = self.parse(address)?;
        (self.birth_of(flash, unit) == generation).then_some(unit)
    }

    pub(super) fn direct_word(&self, word: u64) -> u64 {
        self.direct.get(word)
    }

    pub(super) fn is_direct(&self, unit: Physical) -> bool {
        self.direct_word(unit.0 / 64) & (1 << (unit.0 % 64)) != 0
    }

    pub(super) fn reserve_direct(&mut self, unit: Physical, memory: &mut Memory) -> Result {
        self.direct.reserve(unit.0 / 64, memory)
    }

    pub(super) fn set_direct(&mut self, unit: Physical, is_direct: bool) -> Result {
        if self.is_direct(unit) != is_direct {
            *self.direct.entry(unit.0 / 64)? ^= 1 << (unit.0 % 64);
            self.direct_units = self.direct_units + u64::from(is_direct) - u64::from(!is_direct);
        }
        Ok(())
    }

    pub(super) fn mapped(&self, address: Logical) -> Option<Physical> {
        self.map.get(address.0)?.get().map(Physical)
    }

    pub(super) fn find(
        &self,
        flash: &impl Flash<P::Payload>,
        address: Logical,
    ) -> Option<Physical> {
        self.mapped(address).or_else(|| {
            self.unit_at(flash, address)
                .filter(|&unit| self.is_direct(unit))
        })
    }

    /// The OOB of the unit that `address` leads to.
    pub(super) fn oob_at(&self, flash: &impl Flash<P::Payload>, address: Logical) -> Option<Oob> {
        flash.inspect(self.find(flash, address)?)
    }

    /// The address by which the host knows a live unit.
    pub(super) fn address_of(
        &self,
        flash: &impl Flash<P::Payload>,
        unit: Physical,
    ) -> Option<Logical> {
        if self.is_direct(unit) {
            self.physical_address(flash, unit)
        } else {
            flash.inspect(unit).map(|oob| oob.logical)
        }
    }

    pub(super) fn reserve(&mut self, entries: u64, memory: &mut Memory) -> Result {
        self.map.reserve(entries, memory)?;
        self.inodes.reserve(entries, memory)
    }

    /// The most entries that one victim, its cold partner and a page can add.
    fn step_entries(&self) -> u64 {
        self.direct_units.min(2 * self.geometry.units_per_block()) + self.geometry.units_per_page
    }

    pub(super) fn shrink(&mut self, memory: &mut Memory) {
        let more = self.step_entries();
        self.map.shrink(more, memory);
        self.inodes.shrink(more, memory);
    }

    /// Alters what is known of `inode`, which is listed only while there is a reason.
    pub(super) fn update_inode(&mut self, inode: u64, alter: impl FnOnce(&mut Change)) -> Result {
        let mut change = self.inodes.get(inode).unwrap_or_default();
        alter(&mut change);
        if change.entries > 0 || change.is_added {
            self.inodes.insert(inode, change).map(drop)
        } else {
            self.inodes.remove(inode).map(drop)
        }
    }

    fn uncount_entry(&mut self, flash: &impl Flash<P::Payload>, unit: Physical) -> Result {
        let oob = flash
            .inspect(unit)
            .ok_or(Error::Corrupt("an entry leads to no data"))?;
        self.update_inode(oob.metadata.inode(), |change| {
            change.entries = change.entries.saturating_sub(1)
        })
    }

    /// Has `address` lead nowhere, and returns where it led.
    pub(super) fn remove(
        &mut self,
        flash: &impl Flash<P::Payload>,
        address: Logical,
    ) -> Result<Option<Physical>> {
        let Some(old) = self.find(flash, address) else {
            return Ok(None);
        };
        match self.map.remove(address.0)? {
            Some(_) => self.uncount_entry(flash, old)?,
            None => self.set_direct(old, false)?,
        }
        self.logical_units -= u64::from(address.0 < self.capacity);
        Ok(Some(old))
    }

    pub(super) fn check(&self, live: u64) -> Result {
        let words = self.direct.iter();
        let direct: u64 = words.map(|(_, word)| u64::from(word.count_ones())).sum();
        let are_live = direct == self.direct_units && live == self.live_units();
        ensure(are_live, "an address leads to a dead unit")?;
        let addresses = self.map.entries().map(|(address, _)| address);
        let logical = addresses.filter(|&address| address < self.capacity).count() as u64;
        let changes = self.inodes.entries();
        let noted: u64 = changes.map(|(_, change)| change.entries).sum();
        let are_counted = logical == self.logical_units && noted == self.map.len();
        ensure(are_counted, "the map miscounts its entries")?;
        ensure(live <= self.capacity, "the live units exceed the capacity")?;
        self.map.check().and(self.inodes.check())
    }
}

impl<P: Platform> Directory<P::Payload> for Exceptions<P> {
    fn reserve_moves(&mut self, memory: &mut Memory) -> Result {
        self.reserve(self.step_entries(), memory)
    }

    fn moved(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result {
        const MISSED: Error = Error::Corrupt("the map misses a live unit");
        oob.logical = self.address_of(flash, from).ok_or(MISSED)?;
        require(self.remap(flash, oob, to, Nanos(0))? == Some(from), MISSED)
    }
}

impl<P: Platform> L2p<P::Payload> for Exceptions<P> {
    /// Has the address in `oob` lead to `unit`, and returns where it led. The entry has been reserved.
    fn remap(
        &mut self,
        flash: &impl Flash<P::Payload>,
        oob: &Oob,
        unit: Physical,
        time: Nanos,
    ) -> Result<Option<Physical>> {
        let old = self.find(flash, oob.logical);
        self.update_inode(oob.metadata.inode(), |change| {
            change.entries += 1;
            change.time = change.time.max(time);
        })?;
        match (self.map.insert(oob.logical.0, Link::to(unit.0))?, old) {
            (Some(_), Some(old)) => self.uncount_entry(flash, old)?,
            (None, Some(old)) => self.set_direct(old, false)?,
            _ => self.logical_units += u64::from(oob.logical.0 < self.capacity),
        }
        Ok(old)
    }
}
