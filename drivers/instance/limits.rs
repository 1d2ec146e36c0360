// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the block layer is told about a device.

use super::Refusal;
use crate::{
    model::{
        drive::{MAX_DISCARD, MAX_TRANSFER},
        ftls::{Interface, ZoneLayout},
        settings::{Config, Key},
        types::SECTOR_BYTES,
    },
    sys::block::{Limits, Queues, WriteCache, ZoneLimits},
};
use kernel::{page::PAGE_SIZE, prelude::*};

/// What the block layer is told of a limit of open or active zones. One that cannot be reached is none.
fn zone_limit(zones: &ZoneLayout, limit: u64) -> u64 {
    match limit < zones.count - zones.conventional {
        true => limit,
        false => 0,
    }
}

/// Refuses zones that the model can have and the block layer cannot.
fn check_zones(name: &CStr, config: &Config) -> Result<(), Refusal> {
    let Some(zones) = config.zones() else {
        return Ok(());
    };
    if !cfg!(CONFIG_BLK_DEV_ZONED) {
        let cause = "ftl=zoned needs a kernel with CONFIG_BLK_DEV_ZONED";
        return Err(Refusal::new(name, EINVAL, cause));
    }
    let most = ZoneLimits::MAX_ACTIVE;
    for (key, limit) in [
        (Key::ZoneMaxActive, zones.max_active),
        (Key::ZoneMaxOpen, zones.max_open),
    ] {
        if zone_limit(zones, limit) > most {
            let cause = "is more than the block layer takes; the most is";
            return Err(Refusal::new(
                name,
                EINVAL,
                format_args!("{}={limit} {cause} {most}", key.name()),
            ));
        }
    }
    Ok(())
}

/// Refuses the same of all limits.
pub(super) fn check(name: &CStr, config: &Config) -> Result<(), Refusal> {
    let sectors = config.settings().get(Key::MaxSectors);
    let least = PAGE_SIZE as u64 / SECTOR_BYTES;
    if sectors < least {
        let cause = "is less than a page of this kernel; the least is";
        return Err(Refusal::new(
            name,
            EINVAL,
            format_args!("max_sectors={sectors} {cause} {least}"),
        ));
    }
    check_zones(name, config)
}

pub(super) fn of(config: &Config) -> Result<Limits> {
    let (geometry, get) = (config.geometry(), |key| config.settings().get(key));
    let stripe = geometry.planes * geometry.units_per_block() * geometry.unit_bytes;
    let append = get(Key::ZoneAppendMaxSectors) * SECTOR_BYTES;
    let zones = config.zones().map(|zones| ZoneLimits {
        size: zones.size,
        max_append: (append - append % geometry.unit_bytes).min(zones.capacity) as u32,
        max_open: zone_limit(zones, zones.max_open) as u32,
        max_active: zone_limit(zones, zones.max_active) as u32,
    });
    Ok(Limits {
        capacity: config.block_bytes(),
        logical_block: config.logical_block_size().try_into()?,
        physical_block: geometry.unit_bytes.try_into()?,
        best_write: geometry.page_bytes().try_into()?,
        max_transfer: (get(Key::MaxSectors) * SECTOR_BYTES).try_into()?,
        max_discard: match config.interface() {
            _ if get(Key::Discard) == 0 => 0,
            Interface::Zoned => 0,
            // Each unit is a look-up, with the device locked.
            Interface::KeyValue => (4 * MAX_TRANSFER).try_into()?,
            _ => MAX_DISCARD.try_into()?,
        },
        streams: match config.streams() {
            0 => (0, 0),
            count => (count.try_into()?, stripe.try_into().unwrap_or(u32::MAX)),
        },
        zones,
        max_atomic: get(Key::AtomicWriteBytes).try_into()?,
        write_cache: match (get(Key::WriteCache), get(Key::Fua)) {
            (0, _) => WriteCache::Absent,
            (_, 0) => WriteCache::WithoutFua,
            _ => WriteCache::WithFua,
        },
        queues: Queues {
            depth: get(Key::QueueDepth).try_into()?,
            share_tags: get(Key::SharedTagBitmap) != 0,
            polled: get(Key::PollQueues).try_into()?,
        },
    })
}
