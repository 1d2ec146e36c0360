// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sizes of the zones, and where their pages lie.

use crate::model::{
    drive::zones::MAX_ZONES,
    prelude::*,
    settings::{ZoneLayout, MIB},
};

/// null_blk's size, which is the most that a zone has unasked.
const USUAL_BYTES: u64 = 256 * MIB;
/// A smaller device has smaller zones unasked, so that it has so many.
const USUAL_ZONES: u64 = 64;

/// The size and the capacity of a zone.
fn sizes(config: &Config) -> Result<(u64, u64), SettingError<'static>> {
    let (settings, device) = (&config.settings, config.capacity);
    let for_count = device.div_ceil(MAX_ZONES).next_power_of_two();
    let least = for_count.max(config.geometry.page_bytes());
    let (wanted, mut capacity) = (settings.get(Key::ZoneSize), settings.get(Key::ZoneCapacity));
    let mut size = wanted;
    if wanted == 0 || !settings.is_given(Key::ZoneSize) {
        let most = if wanted == 0 { USUAL_BYTES } else { wanted };
        size = (1 << (device / USUAL_ZONES).max(MIB).ilog2())
            .min(most)
            .max(least);
        if settings.is_given(Key::ZoneCapacity) {
            size = size.max(capacity.next_power_of_two());
        }
    }
    if !settings.is_given(Key::ZoneCapacity) {
        // A profile's keeps its share of the size.
        let mut profile = settings.clone();
        profile.put(Key::ZoneSize, None);
        let pages = profile.get(Key::ZoneSize) / 4096;
        let scaled = (capacity / 4096 * (size / 4096)).checked_div(pages);
        capacity = scaled.unwrap_or(0) * 4096;
    }
    if size < least {
        return Err(SettingError::TooSmall {
            key: Key::ZoneSize,
            value: size,
            why: "is under a page, or gives over 1048576 zones",
            least,
        });
    }
    // A size is a power of two.
    let largest = 1 << device.ilog2();
    SettingError::at_most(Key::ZoneSize, size, largest, "is more than the capacity")?;
    SettingError::at_most(Key::ZoneCapacity, capacity, size, "is more than zone_size")?;
    Ok((size, if capacity == 0 { size } else { capacity }))
}

impl ZoneLayout {
    /// Works it out, and fills in the settings that were left to it.
    #[inline(never)]
    pub(super) fn resolve(config: &mut Config) -> Result<Self, SettingError<'static>> {
        let (size, capacity) = sizes(config)?;
        let (settings, geometry) = (&mut config.settings, &mut config.geometry);
        let count = config.capacity.div_ceil(size);
        let conventional = settings.get(Key::ZoneNrConv);
        let why = "leaves no sequential zone";
        SettingError::at_most(Key::ZoneNrConv, conventional, count - 1, why)?;
        let mut max_open = settings.get(Key::ZoneMaxOpen);
        let max_active = settings.get(Key::ZoneMaxActive);
        if max_active > 0 {
            if settings.is_given(Key::ZoneMaxOpen) {
                let why = "is more than zone_max_active";
                SettingError::at_most(Key::ZoneMaxOpen, max_open, max_active, why)?;
            }
            max_open = max_open.min(max_active);
        }
        if !settings.is_given(Key::PagesPerBlock) {
            // So that a small zone still lies on all planes.
            let pages = capacity.div_ceil(geometry.page_bytes() * geometry.planes);
            geometry.pages_per_block = geometry.pages_per_block.min(pages.max(2));
        }
        settings.put(Key::PagesPerBlock, Some(geometry.pages_per_block));
        settings.put(Key::ZoneSize, Some(size));
        settings.put(Key::ZoneCapacity, Some(capacity));
        settings.put(Key::ZoneMaxOpen, Some(max_open));
        let (device_bytes, unit_bytes) = (config.capacity, geometry.unit_bytes);
        Ok(Self {
            count,
            conventional,
            size,
            capacity,
            max_open,
            max_active,
            device_bytes,
            unit_bytes,
        })
    }

    pub(super) fn blocks_in_zone(&self, geometry: &Geometry) -> u64 {
        (self.capacity / self.unit_bytes).div_ceil(geometry.units_per_block())
    }

    /// The blocks of all sequential zones.
    pub(super) fn slots(&self, geometry: &Geometry) -> u64 {
        (self.count - self.conventional) * self.blocks_in_zone(geometry)
    }

    /// The slot of the block that has the `page`th page of `zone`, and its position there.
    ///
    /// Consecutive slots are on consecutive planes. A zone fills a block on each plane together.
    pub(super) fn place(&self, geometry: &Geometry, zone: u64, page: u64) -> (u64, u64) {
        let blocks = self.blocks_in_zone(geometry);
        let stripe = geometry.planes * geometry.pages_per_block;
        let (first, page) = (page / stripe * geometry.planes, page % stripe);
        let width = blocks.saturating_sub(first).clamp(1, geometry.planes);
        let slot = (zone - self.conventional) * blocks + first + page % width;
        (slot, page / width)
    }
}
