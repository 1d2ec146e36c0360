// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Workloads on a zoned drive, much as with fio's `zonemode=zbd`.
//!
//! The workload sees the zones without the gaps behind their capacities. A write goes to the write
//! pointer of its zone, which is reset first if it is full. A trim resets its zone.

use crate::target::{Data, Plan, Target};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent, ZoneAction},
    ftls::ZoneLayout,
    settings::ExactSize,
};
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Zones {
    layout: ZoneLayout,
    bs: u64,
    /// Whether a request can overtake an earlier one, as on a device.
    may_overtake: bool,
    /// The bytes in each sequential zone that is not empty.
    written: BTreeMap<u64, u64>,
    /// Those of them that are not full.
    active: BTreeSet<u64>,
}

impl Zones {
    /// For requests that are multiples of `bs`.
    pub(super) fn new(plan: &Plan<'_>, bs: u64) -> Result<Self> {
        let config = plan.config;
        let Some(&layout) = config.zones() else {
            bail!("the drive has no zones")
        };
        let unit = config.geometry().unit_bytes;
        ensure!(
            bs % unit == 0 && (unit..=layout.capacity).contains(&bs),
            "on ftl=zoned --bs must be a multiple of {}, up to the zone_capacity of {}",
            ExactSize(unit),
            ExactSize(layout.capacity)
        );
        Ok(Self {
            layout,
            bs,
            may_overtake: plan.device.is_some(),
            written: BTreeMap::new(),
            active: BTreeSet::new(),
        })
    }

    /// What the workload can put into `zone`.
    fn room(&self, zone: u64) -> u64 {
        self.layout.capacity_of(zone) / self.bs * self.bs
    }

    /// The workload's offset of `zone`.
    fn start(&self, zone: u64) -> u64 {
        let conventional = self.layout.conventional;
        zone.min(conventional) * self.room(0)
            + zone.saturating_sub(conventional) * self.room(conventional)
    }

    fn zone_at(&self, offset: u64) -> u64 {
        let conventional = self.layout.conventional;
        match offset.checked_sub(self.start(conventional)) {
            Some(rest) => conventional + rest / self.room(conventional),
            None => offset / self.room(0),
        }
    }

    pub(super) fn is_sequential(&self, offset: u64) -> bool {
        self.zone_at(offset) >= self.layout.conventional
    }

    /// The start of the sequential zone that has `offset`, or else that offset.
    pub(super) fn start_at(&self, offset: u64) -> u64 {
        match self.is_sequential(offset) {
            true => self.start(self.zone_at(offset)),
            false => offset,
        }
    }

    pub(super) fn capacity(&self) -> u64 {
        self.start(self.layout.count - 1) + self.room(self.layout.count - 1)
    }

    /// Where a request goes in its place, and what that empties.
    pub(super) fn place(&self, command: Command) -> Result<(Extent, Option<Extent>)> {
        let Some(extent) = command.extent() else {
            bail!("the request has no place")
        };
        let mut zone = self.zone_at(extent.offset);
        let whole = |zone| Extent {
            offset: self.start(zone),
            len: self.room(zone),
        };
        match command {
            Command::Discard(_) if zone < self.layout.conventional => {
                bail!("a conventional zone cannot be trimmed; take zone_nr_conv=0")
            }
            Command::Discard(_) => return Ok((whole(zone), None)),
            Command::Write(_) if zone >= self.layout.conventional => {}
            _ => {
                return Ok((
                    Extent {
                        len: extent
                            .len
                            .min(self.start(zone) + self.room(zone) - extent.offset),
                        ..extent
                    },
                    None,
                ))
            }
        }
        let most = self.layout.max_active as usize;
        if most > 0 && self.active.len() >= most && !self.active.contains(&zone) {
            zone = self
                .active
                .iter()
                .nth(zone as usize % most)
                .copied()
                .unwrap_or(zone);
        }
        let written = self.written.get(&zone).copied().unwrap_or(0);
        let (at, emptied) = if written == self.room(zone) {
            (0, Some(whole(zone)))
        } else {
            (written, None)
        };
        Ok((
            Extent {
                offset: self.start(zone) + at,
                len: extent.len.min(self.room(zone) - at),
            },
            emptied,
        ))
    }

    /// Sends a request that is in its place, zone by zone. An append is placed as a write is.
    pub(super) fn submit(
        &mut self,
        target: &mut dyn Target,
        command: Command,
        data: Data,
    ) -> Result<()> {
        let Some(Extent { mut offset, len }) = command.extent() else {
            return target.submit(command, data);
        };
        let end = offset + len;
        while offset < end {
            let zone = self.zone_at(offset);
            let (start, at) = (zone * self.layout.size, offset - self.start(zone));
            let len = (end - offset).min(self.room(zone) - at);
            offset += len;
            let is_sequential = zone >= self.layout.conventional;
            if is_sequential
                && at == 0
                && !matches!(command, Command::Read(_))
                && self.written.remove(&zone).is_some()
            {
                self.active.remove(&zone);
                target.submit(Command::Zone(ZoneAction::Reset, start), data)?;
            }
            let extent = |offset| Extent { offset, len };
            match command {
                Command::Discard(_) => {}
                Command::Append(_) if is_sequential => {
                    target.submit(Command::Append(extent(start)), data)?
                }
                Command::Append(_) => target.submit(Command::Write(extent(start + at)), data)?,
                _ => target.submit(command.over(extent(start + at)), data)?,
            }
            if is_sequential && matches!(command, Command::Write(_) | Command::Append(_)) {
                self.note_written(target, zone, at + len)?;
            }
        }
        Ok(())
    }

    fn note_written(&mut self, target: &mut dyn Target, zone: u64, bytes: u64) -> Result<()> {
        self.written.insert(zone, bytes);
        if bytes < self.room(zone) {
            self.active.insert(zone);
            return Ok(());
        }
        self.active.remove(&zone);
        if bytes < self.layout.capacity_of(zone) {
            target.submit(
                Command::Zone(ZoneAction::Finish, zone * self.layout.size),
                Data::ANY,
            )?;
        }
        // A write to the next zone that overtook these could find too many active.
        if self.may_overtake && self.layout.max_active > 0 {
            target.drain()?;
        }
        Ok(())
    }
}
