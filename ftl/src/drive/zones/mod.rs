// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The conditions and write pointers of zones, after the state machine of NVMe's Zoned Namespace
//! Command Set. A command that breaks a rule changes nothing.
//!
//! A write pointer counts what the drive has taken. Some of that may still be in the write buffer.

mod faults;

use super::{Command, Drive, Extent, HostData, Medium};
use crate::model::{
    flash::Priority, parts::ftl::Ftl, prelude::*, request::ZoneAction, settings::ZoneLayout,
    types::SECTOR_BYTES,
};

pub(crate) const MAX_ZONES: u64 = 1 << 20;

/// The rules that NVMe has a status of its own for.
pub(crate) mod rules {
    use crate::model::error::Error::{self, Zone};

    pub(crate) const FULL: Error = Zone("the zone is full");
    pub(crate) const NOT_OPEN: Error = Zone("the zone is not open");
    pub(crate) const READ_ONLY: Error = Zone("the zone is read-only");
    pub(crate) const OFFLINE: Error = Zone("the zone is offline");
    pub(crate) const OFF_WRITE_POINTER: Error =
        Zone("the write is not at its zone's write pointer");
    pub(crate) const PAST_CAPACITY: Error = Zone("the write reaches past its zone's capacity");
}

plug_in! {
    topics {
        Zones "Zones" {
            settings {
                81 zone_size ZoneSize Fixed, Mebibytes { max: 8 * GIB, power_of_two: true }, 0,
                    "The size of a zone. With 0, a 64th of the capacity, from 1MiB to 256MiB.";
                82 zone_capacity ZoneCapacity Fixed, Mebibytes { max: 8 * GIB, power_of_two: false }, 0,
                    "What a sequential zone can hold. With 0, its size.";
                83 zone_nr_conv ZoneNrConv Fixed, Count { min: 0, max: MAX_ZONES }, 0,
                    "The conventional zones, which come first and take any write.";
                84 zone_max_open ZoneMaxOpen, Count { min: 0, max: MAX_ZONES }, 0,
                    "The most zones that are open. With 0, there is no limit.";
                85 zone_max_active ZoneMaxActive, Count { min: 0, max: MAX_ZONES }, 0,
                    "The most zones that are open or closed. With 0, there is no limit.";
                86 zone_append_max_sectors ZoneAppendMaxSectors, Count { min: 0, max: 2048 }, 2048,
                    "The longest zone append. With 0, the kernel turns appends into writes.";
                136 zone_planes ZonePlanes Fixed, Count { min: 0, max: 1024 }, 0,
                    "The planes that a sequential zone is striped over. With 0, all.";
                137 zone_finish_pads ZoneFinishPads, Switch, 0,
                    "Whether finishing a zone that has data programs all the rest of it.";
                138 zone_finish_us ZoneFinishUs Timing, Micros, 0,
                    "The time that the firmware takes to finish a zone that has data, beside the flash's.";
                139 zone_reset_us ZoneResetUs Timing, Micros, 0,
                    "The time that it takes to reset any zone, before the erases.";
                140 zone_reset_full_us ZoneResetFullUs Timing, Micros, 0,
                    "What a full zone adds to that. Another adds its share.";
            }
            counters {
                53 zones_appends ZonesAppends "Zone appends. They count as writes too.";
                54 zones_resets ZonesResets "Zones that were not empty, and were reset.";
                55 zones_finishes ZonesFinishes "Zones that were not full, and were finished.";
            }
            levels {
                87 zones_open ZonesOpen "Zones that are open.";
                88 zones_active ZonesActive "Zones that are open or closed.";
                116 zones_read_only ZonesReadOnly "Zones that are read-only.";
                117 zones_offline ZonesOffline "Zones that are offline.";
            }
        }
    }
}

/// The state of a zone, numbered as Linux and NVMe do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// It has no write pointer.
    Conventional = 0,
    /// It has no data.
    #[default]
    Empty = 1,
    /// A write has opened it.
    ImplicitlyOpen = 2,
    /// [`ZoneAction::Open`] has.
    ExplicitlyOpen = 3,
    /// It has data and room, and is not open.
    Closed = 4,
    /// It has failed, and can only be read.
    ReadOnly = 13,
    /// It takes no more.
    Full = 14,
    /// It has failed, and cannot be read either.
    Offline = 15,
}

impl Condition {
    fn is_open(self) -> bool {
        matches!(self, Self::ImplicitlyOpen | Self::ExplicitlyOpen)
    }

    pub(crate) fn is_active(self) -> bool {
        self.is_open() || self == Self::Closed
    }
}

/// A row of a zone report, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Zone {
    /// Where it begins.
    pub start: u64,
    /// From there to the next.
    pub size: u64,
    /// What it can hold.
    pub capacity: u64,
    /// Where the next write goes. It is the end of a zone that is full, conventional or has failed.
    pub write_pointer: u64,
    /// Its state.
    pub condition: Condition,
}

#[derive(Clone, Copy, Default)]
struct State {
    units: u64,
    condition: Condition,
}

#[derive(Clone)]
pub(super) struct Zones<P: Platform> {
    layout: ZoneLayout,
    states: Table<P, State>,
    /// The zones that the drive may close, from the one that was written longest ago.
    implicit: Lru<P>,
    open: u64,
    active: u64,
    /// The conditions of the zones that have failed. Unlike the rest, they outlast a power cut.
    failed: Table<P, Option<Condition>>,
    read_only: u64,
    offline: u64,
    /// The firmware finishes or resets one zone at a time.
    busy_until: Nanos,
}

impl<P: Platform> Zones<P> {
    pub(super) fn new(layout: ZoneLayout, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            layout,
            states: Table::new(layout.count, memory)?,
            implicit: Lru::new(layout.count + 1, memory)?,
            open: 0,
            active: 0,
            failed: memory.for_flash(|memory| Table::new(layout.count, memory))?,
            read_only: 0,
            offline: 0,
            busy_until: Nanos(0),
        })
    }

    /// Makes all zones empty, in new tables, since power-on has given the old ones back.
    fn forget(&mut self, memory: &mut Memory) -> Result {
        let count = self.layout.count;
        (self.states, self.implicit) = (Table::new(count, memory)?, Lru::new(count + 1, memory)?);
        [self.open, self.active, self.read_only, self.offline] = [0; 4];
        self.busy_until = Nanos(0);
        Ok(())
    }

    /// The state of `zone` has been reserved.
    fn set(&mut self, zone: u64, condition: Condition) -> Result {
        let old = core::mem::replace(&mut self.states.entry(zone)?.condition, condition);
        let recount = |count: &mut u64, is_counted: fn(Condition) -> bool| {
            *count = *count + u64::from(is_counted(condition)) - u64::from(is_counted(old));
        };
        recount(&mut self.open, Condition::is_open);
        recount(&mut self.active, Condition::is_active);
        recount(&mut self.read_only, |of| of == Condition::ReadOnly);
        recount(&mut self.offline, |of| of == Condition::Offline);
        match condition {
            Condition::ImplicitlyOpen => self.implicit.touch(zone),
            _ => self.implicit.remove(zone),
        }
        .map(drop)
    }

    fn is_at_open_limit(&self) -> bool {
        self.layout.max_open > 0 && self.open >= self.layout.max_open
    }

    /// Fails unless `zone`, which is not full, can be open. Takes the memory for that.
    fn admit(&mut self, zone: u64, memory: &mut Memory) -> Result {
        let (condition, most) = (self.states.get(zone).condition, self.layout.max_active);
        if !condition.is_active() && most > 0 && self.active >= most {
            return Err(Error::TooManyActive);
        }
        if !condition.is_open() && self.is_at_open_limit() && self.implicit.len() == 0 {
            return Err(Error::TooManyOpen);
        }
        self.states.reserve(zone, memory)?;
        self.implicit.entries.reserve(1, memory)
    }

    /// Opens a zone that has been admitted, and closes another if need be.
    fn open(&mut self, zone: u64, how: Condition) -> Result {
        let condition = self.states.get(zone).condition;
        let needs_room = !condition.is_open() && self.is_at_open_limit();
        if let Some(oldest) = self.implicit.oldest().filter(|_| needs_room) {
            self.set(oldest, Condition::Closed)?;
        }
        let is_explicit = condition == Condition::ExplicitlyOpen;
        self.set(zone, if is_explicit { condition } else { how })
    }

    /// Notes that a zone that has been admitted has taken so many `units`.
    fn advance(&mut self, zone: u64, units: u64) -> Result {
        self.open(zone, Condition::ImplicitlyOpen)?;
        let state = self.states.entry(zone)?;
        state.units += units;
        if state.units == self.layout.units_of(zone) {
            self.set(zone, Condition::Full)?;
        }
        Ok(())
    }

    /// When the firmware has spent `time` on a zone, from `now` on.
    fn work(&mut self, time: u64, now: Nanos) -> Nanos {
        self.busy_until = self.busy_until.max(now) + Nanos(time);
        if time == 0 {
            now
        } else {
            self.busy_until
        }
    }

    /// At power-on, after which no zone is open.
    fn restore(&mut self, zone: u64, units: u64, is_finished: bool, memory: &mut Memory) -> Result {
        self.states.reserve(zone, memory)?;
        self.states.entry(zone)?.units = units;
        match is_finished || units == self.layout.units_of(zone) {
            true => self.set(zone, Condition::Full),
            false => self.set(zone, Condition::Closed),
        }
    }

    pub(super) fn report(&self, stats: &mut Stats) {
        stats.set(Stat::ZonesOpen, self.open);
        stats.set(Stat::ZonesActive, self.active);
        stats.set(Stat::ZonesReadOnly, self.read_only);
        stats.set(Stat::ZonesOffline, self.offline);
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// The zone numbered `index`, if the drive has one. Without power, as it was at the cut.
    pub fn zone(&self, index: u64) -> Option<Zone> {
        let zones = self.zones.as_deref();
        let zones = zones.filter(|zones| index < zones.layout.count)?;
        let (layout, state) = (&zones.layout, zones.states.get(index));
        let (start, size) = (index * layout.size, layout.size_of(index));
        let condition = if index < layout.conventional {
            Condition::Conventional
        } else {
            state.condition
        };
        let written = match condition {
            Condition::Conventional | Condition::Full => size,
            Condition::ReadOnly | Condition::Offline => size,
            _ => state.units * self.geometry.unit_bytes,
        };
        Some(Zone {
            start,
            size,
            capacity: layout.capacity_of(index),
            write_pointer: start + written,
            condition,
        })
    }

    /// The zone that has the byte at `offset`.
    pub fn zone_with(&self, offset: u64) -> Option<Zone> {
        self.zone(offset / self.config.zones?.size)
            .filter(|_| offset < self.config.capacity)
    }

    /// Whether any zone is read-only or offline.
    pub fn has_failed_zones(&self) -> bool {
        self.zones
            .as_ref()
            .is_some_and(|zones| zones.read_only + zones.offline > 0)
    }

    fn zones(&mut self) -> Result<&mut Zones<P>> {
        self.zones.as_deref_mut().ok_or(Error::Unsupported)
    }

    fn admit_zone(&mut self, index: u64) -> Result {
        let zones = self.zones.as_deref_mut().ok_or(Error::Unsupported)?;
        zones.admit(index, self.flash.memory())
    }

    /// The zone that has the byte at `offset`, with its number.
    fn zone_at(&mut self, offset: u64) -> Result<(u64, Zone)> {
        let index = offset / self.zones()?.layout.size;
        Ok((index, self.zone_with(offset).ok_or(Error::OutOfRange)?))
    }

    /// Carries out what is neither a read nor a flush, on a zoned drive.
    #[inline(never)]
    pub(super) fn change_zones(
        &mut self,
        command: Command,
        data: &mut impl HostData<P::Payload>,
    ) -> Result<Nanos> {
        let extent = match command {
            Command::Write(extent) | Command::WriteThrough(extent) | Command::Append(extent) => {
                extent
            }
            Command::Zone(action, offset) => return self.manage(action, offset),
            _ => return Err(Error::Unsupported),
        };
        let Extent { mut offset, len } =
            extent.validate(self.config.capacity, command.max_len())?;
        let (index, zone) = self.zone_at(offset)?;
        let is_forced = matches!(command, Command::WriteThrough(_));
        let is_append = matches!(command, Command::Append(_));
        if zone.condition == Condition::Conventional {
            let end = self.zones()?.layout.conventional_units() * self.geometry.unit_bytes;
            return match (is_append, offset + len > end) {
                (true, _) => Err(Error::Zone("a conventional zone takes no append")),
                (_, true) => Err(Error::Zone("the write reaches past the conventional zones")),
                _ => self.write(extent, data, is_forced),
            };
        }
        zone.condition.admit_change()?;
        if is_append {
            if offset != zone.start {
                return Err(Error::Zone("an append names the start of its zone"));
            }
            let most = self.config.settings.get(Key::ZoneAppendMaxSectors) * SECTOR_BYTES;
            let too_long = Error::Zone("the append is longer than zone_append_max_sectors");
            require(len <= most, too_long)?;
            offset = zone.write_pointer;
        }
        if zone.condition == Condition::Full {
            return Err(rules::FULL);
        } else if offset != zone.write_pointer {
            return Err(rules::OFF_WRITE_POINTER);
        } else if offset + len > zone.start + zone.capacity {
            return Err(rules::PAST_CAPACITY);
        } else if len == 0 || len % self.geometry.unit_bytes != 0 {
            return Err(Error::Unaligned);
        }
        self.admit_zone(index)?;
        self.admit_write(Extent { offset, len })?;
        let finish = self.write_zone(index, Extent { offset, len }, data)?;
        if is_append {
            self.meter.count(Stat::ZonesAppends);
        }
        // A forced unit cannot pass the write buffer by, since a zone is written in order.
        Ok(if is_forced {
            finish.max(self.flush()?)
        } else {
            finish
        })
    }

    /// Writes at the write pointer, which moves past the units that were taken even if others are not.
    fn write_zone(
        &mut self,
        index: u64,
        extent: Extent,
        data: &mut impl HostData<P::Payload>,
    ) -> Result<Nanos> {
        self.begin_change()?;
        self.begin_write(extent.len, self.temperature, 0);
        let mut finish = self.now + self.ram;
        for span in extent.spans(self.geometry.unit_bytes) {
            let (payload, ready) = self.receive(data, &span, None, self.now)?;
            finish = finish.max(self.store(span.unit, payload, ready, false)?);
            self.zones()?.advance(index, 1)?;
        }
        Ok(finish)
    }

    fn manage(&mut self, action: ZoneAction, offset: u64) -> Result<Nanos> {
        use {Condition::*, ZoneAction::*};
        let now = self.now + self.ram;
        if action == ResetAll {
            return self.reset_all();
        }
        let (index, zone) = self.zone_at(offset)?;
        if offset != zone.start {
            return Err(Error::Zone("a zone command names the start of its zone"));
        }
        zone.condition.admit_change()?;
        match (action, zone.condition) {
            (_, Conventional) => Err(Error::Zone("a conventional zone takes no zone command")),
            (Open | Close, Full) => Err(rules::FULL),
            (Close, Empty) => Err(rules::NOT_OPEN),
            (Finish, Full) => Ok(now),
            (Open, _) => {
                self.admit_zone(index)?;
                self.zones()?.open(index, ExplicitlyOpen).map(|()| now)
            }
            (Close, _) => {
                let is_empty = zone.write_pointer == zone.start;
                let condition = if is_empty { Empty } else { Closed };
                self.zones()?.set(index, condition).map(|()| now)
            }
            (Finish, _) => self.finish_zone(index, zone.write_pointer == zone.start),
            (Reset | ResetAll, _) => self.reset_zone(index),
        }
    }

    fn finish_zone(&mut self, index: u64, is_empty: bool) -> Result<Nanos> {
        self.admit_zone(index)?;
        self.begin_change()?;
        let now = self.now;
        let done = if is_empty && self.write_buffer.exists() && !self.is_volatile {
            // The capacitor keeps the page that says so.
            self.in_background(|drive| drive.ftl.finish_zone(&mut drive.flash, index, now))?;
            now + self.ram
        } else {
            self.empty_buffers()?;
            let time = self.config.settings.get(Key::ZoneFinishUs) * u64::from(!is_empty);
            let ready = self.zones()?.work(time, now);
            // Padding may take a second, which reads are not to wait for.
            self.flash.borrow_mut().set_priority(Priority::Background);
            self.ftl.finish_zone(&mut self.flash, index, ready)?
        };
        self.meter.count(Stat::ZonesFinishes);
        self.zones()?.set(index, Condition::Full).map(|()| done)
    }

    fn reset_zone(&mut self, index: u64) -> Result<Nanos> {
        let [any, full] =
            [Key::ZoneResetUs, Key::ZoneResetFullUs].map(|key| self.config.settings.get(key));
        let (now, zones) = (self.now, self.zones()?);
        let state = zones.states.get(index);
        let time = any + full * state.units / zones.layout.units_of(index).max(1);
        let ready = zones.work(time, now);
        let decided = ready + self.ram;
        if state.condition == Condition::Empty {
            return Ok(decided);
        }
        self.begin_change()?;
        let zones = self.zones()?;
        let units = zones.layout.unit(index, 0).0..zones.layout.unit(index + 1, 0).0;
        zones.states.entry(index)?.units = 0;
        zones.set(index, Condition::Empty)?;
        self.write_buffer.discard(&units, self.flash.memory())?;
        self.meter.count(Stat::ZonesResets);
        let done = self.ftl.reset_zone(&mut self.flash, index, ready)?;
        Ok(done.max(decided))
    }

    fn reset_all(&mut self) -> Result<Nanos> {
        let (mut from, mut finish, count) = (0, self.now + self.ram, self.zones()?.layout.count);
        while let Some(index) = self.zones()?.states.next_reserved(from, count) {
            from = index + 1;
            let condition = self.zones()?.states.get(index).condition;
            if condition != Condition::Empty && !condition.has_failed() {
                finish = finish.max(self.reset_zone(index)?);
            }
        }
        Ok(finish)
    }

    /// Closes the open zones, as a power cut does.
    pub(super) fn close_zones(&mut self) -> Result {
        let (Some(zones), mut from) = (self.zones.as_deref_mut(), 0) else {
            return Ok(());
        };
        while zones.open > 0 {
            let next = zones.states.next_reserved(from, zones.layout.count);
            let index = next.ok_or(Error::Corrupt("the open zones are miscounted"))?;
            match zones.states.get(index) {
                state if !state.condition.is_open() => {}
                State { units: 0, .. } => zones.set(index, Condition::Empty)?,
                _ => zones.set(index, Condition::Closed)?,
            }
            from = index + 1;
        }
        Ok(())
    }

    /// At power-on: takes the zones from the FTL, and from what a capacitor has kept of the write buffer.
    #[inline(never)]
    pub(super) fn recover_zones(&mut self) -> Result {
        let Some(zones) = self.zones.as_deref_mut() else {
            return Ok(());
        };
        let (memory, layout) = (self.flash.memory(), zones.layout);
        zones.forget(memory)?;
        let mut from = 0;
        while let Some((zone, stored)) = self.ftl.next_used_zone(from) {
            zones.restore(zone, stored.units, stored.is_finished, memory)?;
            from = zone + 1;
        }
        let buffered = self.write_buffer.cells().map(|cell| cell.oob.logical);
        for (zone, offset) in buffered.filter_map(|unit| layout.split(unit)) {
            zones.restore(zone, offset + 1, false, memory)?;
        }
        zones.recover_failed(memory)
    }
}
