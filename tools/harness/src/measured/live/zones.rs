// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The zones of a block device, through the ioctls of `linux/blkzoned.h`.

use super::disk::status;
use anyhow::{ensure, Context, Result};
use flashbed_ftl::types::SECTOR_BYTES;
use std::{fs::File, ops::Range, os::fd::AsRawFd};

const BLKREPORTZONE: libc::Ioctl = 0xc010_1282_u32 as libc::Ioctl;
const BLKRESETZONE: libc::Ioctl = 0x4010_1283;
const BLKFINISHZONE: libc::Ioctl = 0x4010_1288;
const REPORT_HAS_CAPACITY: u32 = 1;
const TYPE_CONVENTIONAL: u8 = 1;
const CONDITION_READ_ONLY: u8 = 0xd;
const CONDITION_FULL: u8 = 0xe;
const CONDITION_OFFLINE: u8 = 0xf;
const ZONES_IN_A_REPORT: usize = 256;

/// `struct blk_zone`, in sectors.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct RawZone {
    start: u64,
    len: u64,
    write_pointer: u64,
    kind: u8,
    condition: u8,
    unused: [u8; 6],
    capacity: u64,
    reserved: [u8; 24],
}

/// `struct blk_zone_report`.
#[repr(C)]
struct RawReport {
    sector: u64,
    count: u32,
    flags: u32,
    zones: [RawZone; ZONES_IN_A_REPORT],
}

/// A sequential zone that works, in bytes.
pub(super) struct Zone {
    start: u64,
    len: u64,
    capacity: u64,
    written: u64,
}

impl Zone {
    /// What it can hold.
    pub(super) fn room(&self) -> Range<u64> {
        self.start..self.start + self.capacity
    }

    /// What lay before its write pointer when it was reported.
    pub(super) fn written(&self) -> Range<u64> {
        self.start..self.start + self.written
    }

    pub(super) fn reset(&self, file: &File) -> Result<()> {
        self.manage(file, BLKRESETZONE)
            .context("the reset of a zone failed")
    }

    pub(super) fn finish(&self, file: &File) -> Result<()> {
        self.manage(file, BLKFINISHZONE)
            .context("the finish of a zone failed")
    }

    fn manage(&self, file: &File, ioctl: libc::Ioctl) -> std::io::Result<()> {
        let sectors = [self.start, self.len].map(|bytes| bytes / SECTOR_BYTES);
        // SAFETY: Both ioctls read two `u64`s.
        status(unsafe { libc::ioctl(file.as_raw_fd(), ioctl, sectors.as_ptr()) })
    }
}

pub(super) struct Zones {
    pub(super) size: u64,
    pub(super) conventional: u64,
    /// At least one.
    pub(super) sequential: Vec<Zone>,
}

impl Zones {
    pub(super) fn report(file: &File) -> Result<Self> {
        let mut zones = Self {
            size: 0,
            conventional: 0,
            sequential: Vec::new(),
        };
        let mut sector = 0;
        loop {
            let mut report = RawReport {
                sector,
                count: ZONES_IN_A_REPORT as u32,
                flags: 0,
                zones: [RawZone::default(); ZONES_IN_A_REPORT],
            };
            // SAFETY: The kernel writes the header and at most `count` zones, for which there is room.
            status(unsafe { libc::ioctl(file.as_raw_fd(), BLKREPORTZONE, &mut report) })?;
            let reported = &report.zones[..ZONES_IN_A_REPORT.min(report.count as usize)];
            let Some(last) = reported.last() else { break };
            sector = last.start + last.len;
            for zone in reported {
                zones.add(zone, report.flags & REPORT_HAS_CAPACITY != 0);
            }
        }
        ensure!(
            !zones.sequential.is_empty(),
            "it has no sequential zone that works"
        );
        Ok(zones)
    }

    fn add(&mut self, zone: &RawZone, has_capacity: bool) {
        self.size = self.size.max(zone.len * SECTOR_BYTES);
        let capacity = if has_capacity {
            zone.capacity
        } else {
            zone.len
        };
        let written = match zone.condition {
            _ if zone.kind == TYPE_CONVENTIONAL => return self.conventional += 1,
            CONDITION_READ_ONLY | CONDITION_OFFLINE => return,
            CONDITION_FULL => capacity,
            _ => zone.write_pointer.saturating_sub(zone.start).min(capacity),
        };
        self.sequential.push(Zone {
            start: zone.start * SECTOR_BYTES,
            len: zone.len * SECTOR_BYTES,
            capacity: capacity * SECTOR_BYTES,
            written: written * SECTOR_BYTES,
        });
    }

    /// What a zone can hold.
    pub(super) fn capacity(&self) -> u64 {
        self.sequential[0].capacity
    }

    /// Resets those that hold data.
    pub(super) fn reset_all(file: &File) -> Result<()> {
        let zones = Self::report(file)?.sequential;
        let mut used = zones.iter().filter(|zone| zone.written > 0);
        used.try_for_each(|zone| crate::signals::check().and_then(|()| zone.reset(file)))
    }
}
