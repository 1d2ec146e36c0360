// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The description of a device.

/// What does not change about a device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The version of the ABI.
    pub abi_version: u32,
    /// The name of the FTL.
    pub ftl: String,
    /// The bytes in a unit, which every address and count is in.
    pub unit_bytes: usize,
    /// The size of the block device.
    pub logical_units: u64,
    /// The size of the flash. Names and raw addresses are below it.
    pub physical_units: u64,
    /// Buses.
    pub channels: u32,
    /// Planes in the device. Consecutive blocks are on consecutive planes.
    pub planes: u32,
    /// Pages in an erase block.
    pub pages_per_block: u32,
    /// Units in a page.
    pub units_per_page: u32,
    /// Whether the `argument` of a `VIRTUAL_WRITE` is its temperature.
    pub takes_temperature: bool,
    pub(crate) supported: [u64; 4],
}

impl Info {
    /// Whether the device has the built-in command `subtype`.
    pub fn supports(&self, subtype: u32) -> bool {
        self.supported
            .get(subtype as usize / 64)
            .is_some_and(|word| (word >> (subtype % 64)) & 1 != 0)
    }
}
