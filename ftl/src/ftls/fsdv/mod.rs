// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Page mapping whose entries the host can remove, by taking a unit's physical address for its own.
//!
//! After Chapter 6 of Zhang, *De-indirection for Flash-based Solid State Drives*. A physical address
//! lasts until it is trimmed or exchanged: overwriting or moving its unit only gives it an entry.
//!
//! # Invariants
//!
//! - Each live unit is direct, or has the entry of the address in its OOB, and never both.
//! - The live units are no more than the capacity.

pub(crate) mod commands;
mod exceptions;
mod lease;
mod recover;
mod retire;

use crate::model::{
    flash::{Note, MAX_NOTES},
    parts::{
        command::{Call, Scope, Spec},
        ftl::{Ftl, ENTRY_BYTES},
        logs::Logs,
        stripes,
    },
    prelude::*,
    request::{Command, Extent},
    upcall::FlushRequest,
};
use core::ops::Range;
use exceptions::{Change, Exceptions, ADDRESS_LIMIT};
use lease::Lease;

plug_in! {
    ftl {
        FsdvFtl: Fsdv, Named, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Fsdv];
        "fsdv" "A page map of only what the host has not de-virtualized";
    }
    commands {
        48 file_read Fsdv Reads, data Out, descriptors In => commands::read;
        49 file_write Fsdv Writes, data In, descriptors In => commands::write;
        50 trim Fsdv Frees, data Absent, descriptors In => commands::trim;
        51 get_address Fsdv Changes, data Absent, descriptors Both => commands::get_address;
        52 remove_mapping Fsdv Changes, data Absent, descriptors In => commands::remove_mapping;
        53 map_size Fsdv Asks, data Absent, descriptors Absent => commands::map_size;
        54 list_physical Fsdv Asks Lists, data Absent, descriptors Out => commands::list;
        55 add_inodes Fsdv Changes, data Absent, descriptors In => commands::add_inodes;
        56 get_inodes Fsdv Asks Lists, data Absent, descriptors Out => commands::get_inodes;
        57 forget_inodes Fsdv Changes, data Absent, descriptors In => commands::forget_inodes;
        58 write_log Fsdv Writes, data In, descriptors Absent => commands::write_log;
        59 read_log Fsdv Reads, data Out, descriptors Absent => commands::read_log;
        60 clear_log Fsdv Frees, data Absent, descriptors Absent => commands::clear_log;
        61 request_flush Fsdv Changes, data Absent, descriptors In => commands::request_flush;
        62 flush_done Fsdv Changes, data Absent, descriptors Absent => commands::flush_done;
        63 check_flush Fsdv Asks, data Absent, descriptors Absent => commands::check_flush;
        64 block Fsdv Changes, data Absent, descriptors In => commands::block;
        65 unblock Fsdv Changes, data Absent, descriptors Absent => commands::unblock;
    }
    topics {
        Fsdv "De-virtualization" {
            settings {
                42 block_timeout_ms BlockTimeoutMs, Count { min: 1, max: 10_000 }, 5000,
                    "How long a de-virtualizer waits for a flush, and then how long it may block I/O.";
            }
        }
    }
}

/// The size of the log.
const LOG_UNITS: u64 = 16;
/// The host can add inodes to the list until it has so many.
const MAX_INODES: u64 = 1 << 16;

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    Ok(stripes::blocks_needed(config))
}

#[derive(Clone)]
pub(crate) struct FsdvFtl<P: Platform> {
    capacity: u64,
    exceptions: Exceptions<P>,
    logs: Logs<P>,
    /// The notes for the next record.
    notes: Array<P, Note>,
    lease: Lease<P>,
}

impl<P: Platform> FsdvFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            capacity: config.units(),
            exceptions: Exceptions::new(config, memory)?,
            logs: Logs::new(config, memory)?,
            notes: memory.array::<P, _>(MAX_NOTES as u64)?,
            lease: Lease::new(config, memory)?,
        })
    }

    fn room(&self) -> u64 {
        self.capacity.saturating_sub(self.exceptions.live_units())
    }

    /// Fails unless `address` is a logical one, or the physical one of live data.
    fn validate(&self, flash: &impl Flash<P::Payload>, address: Logical) -> Result {
        if address.0 >= self.capacity {
            self.exceptions.parse(address).ok_or(Error::OutOfRange)?;
            self.exceptions.find(flash, address).ok_or(Error::Stale)?;
        }
        Ok(())
    }

    /// The sequence number of the data at `address`, and the address that encodes its place.
    fn place_of(&self, flash: &impl Flash<P::Payload>, address: Logical) -> Option<(u64, Logical)> {
        let unit = self.exceptions.find(flash, address)?;
        let physical = self.exceptions.physical_address(flash, unit)?;
        Some((flash.inspect(unit)?.sequence, physical))
    }

    /// The first live unit from `from` on, and its address if that is physical.
    fn next_live(
        &self,
        flash: &impl Flash<P::Payload>,
        from: u64,
    ) -> Option<(Physical, Option<Logical>)> {
        let unit = self.logs.stripes.blocks.next_live(from)?;
        let address = self.exceptions.address_of(flash, unit);
        let physical = address.filter(|&address| self.exceptions.parse(address).is_some());
        Some((unit, physical))
    }

    /// The changed inode numbered `index`.
    fn changed_inode(&self, index: u64) -> Option<(u64, Change)> {
        let (inode, &change) = self.exceptions.inodes.at(index)?;
        Some((inode, change))
    }

    fn add_inodes(&mut self, units: &[Descriptor], now: Nanos, memory: &mut Memory) -> Result {
        let inodes = || units.iter().map(|unit| unit.metadata.inode());
        let known = &mut self.exceptions.inodes;
        let new = inodes().filter(|&inode| known.get(inode).is_none()).count() as u64;
        if new > 0 && known.len() + new > MAX_INODES {
            return Err(Error::TooManyInodes);
        }
        known.reserve(new, memory)?;
        let add = |change: &mut Change| (change.time, change.is_added) = (now, true);
        inodes().try_for_each(|inode| self.exceptions.update_inode(inode, add))
    }

    fn forget_inodes(&mut self, units: &[Descriptor], memory: &mut Memory) -> Result {
        for unit in units {
            self.exceptions
                .update_inode(unit.metadata.inode(), |change| change.is_added = false)?;
        }
        self.exceptions.shrink(memory);
        Ok(())
    }

    /// Fails if a lease has one of `addresses`, the file of one of them, or the file `inode`.
    fn check_lease(
        &self,
        flash: &impl Flash<P::Payload>,
        mut addresses: Range<u64>,
        inode: u64,
        now: Nanos,
    ) -> Result {
        let Some(until) = self.lease.blocks_until(now) else {
            return Ok(());
        };
        let is_in_file = |address| {
            let oob = self.exceptions.oob_at(flash, Logical(address));
            oob.is_some_and(|oob| self.lease.has_file(oob.metadata.inode()))
        };
        let is_leased = self.lease.has_file(inode)
            || self.lease.has_block_in(&addresses)
            || addresses.any(is_in_file);
        require(!is_leased, Error::Blocked(until))
    }
}

impl<P: Platform> Ftl<P> for FsdvFtl<P> {
    #[inline(never)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        address: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        let Some(unit) = self.exceptions.find(flash, address) else {
            return Ok(None);
        };
        let (mut cell, done) = flash.read(unit, now)?;
        if self.exceptions.is_direct(unit) {
            cell.oob.logical = address;
        }
        Ok(Some((cell, done)))
    }

    fn locate(&self, _: &impl Flash<P::Payload>, address: Logical) -> Option<Physical> {
        self.exceptions.mapped(address)
    }

    #[inline(never)]
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let is_new = |cell: &&Cell<_>| self.exceptions.find(flash, cell.oob.logical).is_none();
        let new = cells.iter().filter(is_new).count() as u64;
        require(new <= self.room(), Error::Full)?;
        self.exceptions
            .reserve(cells.len() as u64, flash.memory())?;
        self.logs.append((flash, &mut self.exceptions), cells, now)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        self.discard_logical(flash, units, now)
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.rebuild(flash, now).map(|()| 0)
    }

    fn sequence_of(&self, flash: &impl Flash<P::Payload>, address: Logical) -> u64 {
        let oob = self.exceptions.oob_at(flash, address);
        oob.map_or(0, |oob| oob.sequence)
    }

    fn map_bytes(&self) -> u64 {
        self.exceptions.map.len() * ENTRY_BYTES
    }

    fn visit_live(&mut self, _: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        self.logs.stripes.blocks.all_live().for_each(visit);
        Ok(())
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let is_found = |unit| {
            let address = self.exceptions.address_of(flash, unit);
            address.and_then(|address| self.exceptions.find(flash, address)) == Some(unit)
        };
        self.exceptions.check(self.logs.check(flash, 0, is_found)?)
    }

    #[inline(never)]
    fn admit_request(
        &self,
        flash: &impl Flash<P::Payload>,
        request: Command,
        now: Nanos,
    ) -> Result {
        let Some(extent) = request.extent() else {
            return Ok(());
        };
        let unit_bytes = self.logs.stripes.blocks.geometry().unit_bytes;
        let Extent { offset, len } =
            extent.validate(self.capacity * unit_bytes, request.max_len())?;
        let units = offset / unit_bytes..(offset + len).div_ceil(unit_bytes);
        self.check_lease(flash, units, 0, now)
    }

    /// A command with a ticket passes while that is valid, and any other unless it is blocked.
    fn admit_call(
        &self,
        flash: &impl Flash<P::Payload>,
        spec: &Spec,
        call: &Call<'_, P::Payload>,
        now: Nanos,
    ) -> Result {
        let check = |first: u64, count, inode| {
            self.check_lease(flash, first..first.saturating_add(count), inode, now)
        };
        match spec.scope {
            _ if call.argument != 0 => self.lease.verify(call.argument, now),
            _ if !spec.can_be_blocked(call.argument) => Ok(()),
            Scope::Logical => check(call.address, call.count.into(), 0),
            _ => call
                .descriptors
                .iter()
                .try_for_each(|unit| check(unit.name.address, 1, unit.metadata.inode())),
        }
    }

    /// More addresses exist than space, but the logical ones alone always fit.
    #[inline(never)]
    fn is_sure_of_room(&self, address: Logical, waiting: impl FnOnce() -> u64) -> bool {
        let is_all_logical = self.exceptions.logical_units == self.exceptions.live_units();
        self.room() > waiting() || is_all_logical && address.0 < self.capacity
    }

    fn has_room(&self, flash: &impl Flash<P::Payload>, address: Logical) -> bool {
        self.room() > 0 || self.exceptions.find(flash, address).is_some()
    }

    /// No ticket from before a power cut is valid after it.
    fn inherit(&mut self, old: &mut Self) {
        (self.lease.ticket, self.lease.mark) = (old.lease.ticket, old.lease.mark + 1);
    }

    fn is_own_address(&self, address: Logical) -> bool {
        address.0 < ADDRESS_LIMIT
    }

    fn upcall_mark(&self) -> u64 {
        self.lease.mark
    }

    fn flush_request(&self, after: u64, now: Nanos) -> Option<FlushRequest> {
        self.lease.request(after, now)
    }

    fn blocked_until(&self, now: Nanos) -> Option<Nanos> {
        self.lease.blocks_until(now)
    }
}
