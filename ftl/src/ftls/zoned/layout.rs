// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sizes of the zones, and where their pages lie.

use crate::model::{
    drive::zones::MAX_ZONES,
    prelude::*,
    settings::{ZoneLayout, MIB},
};
use core::ops::Range;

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
        if config.is_nvme() && config.capacity % size != 0 {
            return Err(SettingError::Capacity {
                capacity: config.capacity,
                why: "leaves a short last zone, which interface=nvme cannot have; \
                      make it a multiple of zone_size",
            });
        }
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
        let width = match settings.get(Key::ZonePlanes) {
            0 => geometry.planes,
            width => width,
        };
        SettingError::at_most(
            Key::ZonePlanes,
            width,
            geometry.planes,
            "is more than planes",
        )?;
        if !settings.is_given(Key::PagesPerBlock) {
            // So that a small zone is still that wide.
            let pages = capacity.div_ceil(geometry.page_bytes() * width);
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
            width,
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

    /// The most slots that a plane has.
    pub(super) fn slots_in_plane(&self, geometry: &Geometry) -> u64 {
        if self.width == geometry.planes {
            return self.slots(geometry).div_ceil(geometry.planes);
        }
        let columns = (self.count - self.conventional) * self.width;
        columns.div_ceil(geometry.planes) * self.blocks_in_zone(geometry).div_ceil(self.width)
    }

    /// The slots of `zone`.
    pub(super) fn slots_of(&self, geometry: &Geometry, zone: u64) -> Range<u64> {
        let blocks = self.blocks_in_zone(geometry);
        let first = (zone - self.conventional) * blocks;
        first..first + blocks
    }

    /// Consecutive slots of a stripe are on consecutive planes. A narrow zone keeps to its own, and
    /// the next zone has those that follow.
    pub(super) fn plane_of(&self, geometry: &Geometry, slot: u64) -> u64 {
        if self.width == geometry.planes {
            return slot % geometry.planes;
        }
        let blocks = self.blocks_in_zone(geometry);
        (slot / blocks * self.width + slot % blocks % self.width) % geometry.planes
    }

    /// The stripe that has the `page`th page of `zone`.
    pub(super) fn stripe(&self, geometry: &Geometry, zone: u64, page: u64) -> Stripe {
        let (slots, pages) = (
            self.slots_of(geometry, zone),
            self.width * geometry.pages_per_block,
        );
        let first_slot = slots.start + page / pages * self.width;
        Stripe {
            first_slot,
            width: slots.end.saturating_sub(first_slot).clamp(1, self.width),
            first_page: page - page % pages,
        }
    }

    /// The slot of the block that has the `page`th page of `zone`, and its position there.
    pub(super) fn place(
        &self,
        geometry: &Geometry,
        (zone, rotation): (u64, u16),
        page: u64,
    ) -> (u64, u64) {
        let stripe = self.stripe(geometry, zone, page);
        let page = page - stripe.first_page;
        let column = (page + u64::from(rotation)) % stripe.width;
        (stripe.first_slot + column, page / stripe.width)
    }

    /// The first page of `zone` that lies in `slot`.
    pub(super) fn first_page_in(
        &self,
        geometry: &Geometry,
        (zone, rotation): (u64, u16),
        slot: u64,
    ) -> u64 {
        let stripes = (slot - self.slots_of(geometry, zone).start) / self.width;
        let stripe = self.stripe(
            geometry,
            zone,
            stripes * self.width * geometry.pages_per_block,
        );
        let column = slot - stripe.first_slot + stripe.width - u64::from(rotation) % stripe.width;
        stripe.first_page + column % stripe.width
    }
}

/// The blocks that a zone fills together, a page of each in turn.
pub(super) struct Stripe {
    pub(super) first_slot: u64,
    pub(super) width: u64,
    first_page: u64,
}

impl Stripe {
    /// Where the zone that is begun as number `count` starts. The bits of the count are reversed, as in
    /// van der Corput's sequence, so that any number of zones in step are spread evenly.
    pub(super) fn rotation(&self, count: u16) -> u16 {
        ((u64::from(count.reverse_bits()) * self.width) >> u16::BITS) as u16
    }
}
