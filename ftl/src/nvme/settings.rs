// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings that make a device a namespace, and what NVMe cannot describe.

use crate::model::{interface::Interface, prelude::*, types::SECTOR_BYTES};

pub(crate) const INTERFACES: &[&str] = &["block", "nvme"];
/// MDTS and ZASL are powers of two of so many bytes, and their 0 means something else.
pub(super) const LIMIT_UNIT: u64 = 4096;

plug_in! {
    checks { check_settings }
    effects { no_effect }
    topics {
        Nvme "NVMe" for all {
            settings {
                157 interface Interface, Choice(INTERFACES), 0,
                    "What a kernel device is to Linux: a block device of its own, or a namespace of an NVMe controller.";
                158 nvme_controller NvmeController, Count { min: 0, max: 255 }, 0,
                    "Devices with the same number are namespaces of one controller. With 0, a device has its own.";
            }
        }
    }
}

impl Config {
    /// Whether a kernel device is a namespace of an NVMe controller.
    pub fn is_nvme(&self) -> bool {
        self.settings.get(Key::Interface) != 0
    }
}

/// The bytes of a limit in sectors, rounded down to what MDTS or ZASL can state.
pub(super) fn stated_limit(sectors: u64) -> u64 {
    1 << (sectors * SECTOR_BYTES).max(LIMIT_UNIT).ilog2()
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    Some(match (key, config.is_nvme()) {
        (Key::NvmeController, false) => "without interface=nvme",
        (Key::Fua, true) => "with interface=nvme, where a write cache always comes with FUA",
        (Key::SharedTagBitmap, true) => "with interface=nvme",
        _ => return None,
    })
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    if !config.is_nvme() {
        return Ok(());
    }
    let (get, least) = (
        |key| config.settings.get(key),
        2 * LIMIT_UNIT / SECTOR_BYTES,
    );
    let (key, why) = (Key::MaxSectors, "is less than an NVMe controller can state");
    SettingError::at_least(key, get(key), least, why)?;
    if config.interface != Interface::Zoned {
        return Ok(());
    }

    let why = "cannot be with interface=nvme, since ZNS has no conventional zones \
               (a second device with the same nvme_controller can stand in for them)";
    SettingError::at_most(Key::ZoneNrConv, get(Key::ZoneNrConv), 0, why)?;
    let key = Key::ZoneAppendMaxSectors;
    let why = "cannot be with interface=nvme, since Linux writes to no ZNS namespace without appends of 8KiB";
    SettingError::at_least(key, get(key), least, why)?;
    let (key, unit_bytes) = (Key::LogicalBlockSize, config.geometry.unit_bytes);
    let why = "cannot be with interface=nvme, since a ZNS namespace must take writes of one block";
    SettingError::at_least(key, config.logical_block_size(), unit_bytes, why)
}
