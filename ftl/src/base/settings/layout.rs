// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a device is divided, as its FTL has worked out from the settings.

use crate::model::types::Logical;

/// The flash that a map takes. The default is for one that is all in RAM.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MapLayout {
    /// In a translation page.
    pub(crate) entries: u64,
    pub(crate) pages: u64,
    pub(crate) lanes: u64,
    /// The most that one has.
    pub(crate) blocks_in_lane: u64,
}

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
    /// The planes that a sequential zone is striped over.
    pub(crate) width: u64,
    pub(crate) device_bytes: u64,
    pub(crate) unit_bytes: u64,
}

impl ZoneLayout {
    /// The bytes from the start of `zone` to its end.
    pub fn size_of(&self, zone: u64) -> u64 {
        let start = zone.saturating_mul(self.size);
        self.size.min(self.device_bytes.saturating_sub(start))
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
}
