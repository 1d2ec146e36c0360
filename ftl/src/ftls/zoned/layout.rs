// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sizes of the zones, and where their pages lie.

use crate::model::{
    flash::Geometry,
    settings::{table::MAX_ZONES, Config, Key, SettingError},
    types::Logical,
};

const MIB: u64 = 1 << 20;
/// null_blk's size, which is the most that a zone has unasked.
const USUAL_BYTES: u64 = 256 * MIB;
/// A smaller device has smaller zones unasked, so that it has so many.
const USUAL_ZONES: u64 = 64;

/// How a zoned device is divided. The last zone may be smaller than the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ZoneLayout {
    /// All zones.
    pub count: u64,
    /// The first so many take any write.
    pub conventional: u64,
    /// The bytes from the start of one to that of the next: a power of two.
    pub size: u64,
    /// The bytes that a sequential zone can hold.
    pub capacity: u64,
    /// The most that are open, or 0 for any number.
    pub max_open: u64,
    /// The most that are open or closed, or 0 for any number.
    pub max_active: u64,
    device_bytes: u64,
    unit_bytes: u64,
}

/// The size and the capacity of a zone.
fn sizes(config: &Config) -> Result<(u64, u64), SettingError<'static>> {
    let (settings, device) = (&config.settings, config.capacity);
    let least = device
        .div_ceil(MAX_ZONES)
        .next_power_of_two()
        .max(config.geometry.page_bytes());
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
        capacity = (capacity / 4096 * (size / 4096))
            .checked_div(pages)
            .unwrap_or(0)
            * 4096;
    }
    let too_large = |key, value, why, most| SettingError::TooLarge {
        key,
        value,
        why,
        most,
    };
    if size < least {
        let why = "is under a page, or gives over 1048576 zones";
        Err(SettingError::TooSmall {
            key: Key::ZoneSize,
            value: size,
            why,
            least,
        })
    } else if size > device {
        Err(too_large(
            Key::ZoneSize,
            size,
            "is more than the capacity",
            1 << device.ilog2(),
        ))
    } else if capacity > size {
        Err(too_large(
            Key::ZoneCapacity,
            capacity,
            "is more than zone_size",
            size,
        ))
    } else {
        Ok((size, if capacity == 0 { size } else { capacity }))
    }
}

impl ZoneLayout {
    /// Works it out, and fills in the settings that were left to it.
    #[inline(never)]
    pub(super) fn resolve(config: &mut Config) -> Result<Self, SettingError<'static>> {
        let (size, capacity) = sizes(config)?;
        let (settings, geometry) = (&mut config.settings, &mut config.geometry);
        let (count, conventional) = (
            config.capacity.div_ceil(size),
            settings.get(Key::ZoneNrConv),
        );
        if conventional >= count {
            let why = "leaves no sequential zone";
            return Err(SettingError::TooLarge {
                key: Key::ZoneNrConv,
                value: conventional,
                why,
                most: count - 1,
            });
        }
        let (mut max_open, max_active) = (
            settings.get(Key::ZoneMaxOpen),
            settings.get(Key::ZoneMaxActive),
        );
        if max_active > 0 && max_open > max_active {
            if settings.is_given(Key::ZoneMaxOpen) {
                let why = "is more than zone_max_active";
                return Err(SettingError::TooLarge {
                    key: Key::ZoneMaxOpen,
                    value: max_open,
                    why,
                    most: max_active,
                });
            }
            max_open = max_active;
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

    /// The bytes from the start of `zone` to its end.
    pub fn size_of(&self, zone: u64) -> u64 {
        self.size.min(
            self.device_bytes
                .saturating_sub(zone.saturating_mul(self.size)),
        )
    }

    /// The bytes that `zone` can hold.
    pub fn capacity_of(&self, zone: u64) -> u64 {
        let size = self.size_of(zone);
        if zone < self.conventional {
            size
        } else {
            size.min(self.capacity)
        }
    }

    pub(crate) fn units_of(&self, zone: u64) -> u64 {
        self.capacity_of(zone) / self.unit_bytes
    }

    pub(crate) fn conventional_units(&self) -> u64 {
        self.unit(self.conventional, 0).0
    }

    pub(crate) fn unit(&self, zone: u64, offset: u64) -> Logical {
        Logical(zone * (self.size / self.unit_bytes) + offset)
    }

    /// The sequential zone that has `unit`, and its position there.
    pub(crate) fn split(&self, unit: Logical) -> Option<(u64, u64)> {
        let units = self.size / self.unit_bytes;
        let zone = unit.0 >> units.trailing_zeros();
        (zone >= self.conventional).then_some((zone, unit.0 & (units - 1)))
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
        let (blocks, stripe) = (
            self.blocks_in_zone(geometry),
            geometry.planes * geometry.pages_per_block,
        );
        let (first, page) = (page / stripe * geometry.planes, page % stripe);
        let width = blocks.saturating_sub(first).clamp(1, geometry.planes);
        (
            (zone - self.conventional) * blocks + first + page % width,
            page / width,
        )
    }
}
