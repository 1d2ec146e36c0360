// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The configuration of the host's FTL, from the settings of its raw device.

use crate::{abi::FLASHBED_RAW_PROGRAM, resolve, Info};
use flashbed_ftl::{
    flash::Geometry,
    settings::{Config, Key, Kind, SettingError, Settings, Topic},
};
use std::io::{self, Error, ErrorKind};

fn invalid(message: impl ToString) -> Error {
    Error::new(ErrorKind::InvalidInput, message.to_string())
}

fn has_geometry(device: &Info, geometry: &Geometry) -> bool {
    device.unit_bytes as u64 == geometry.unit_bytes
        && device.physical_units == geometry.units()
        && u64::from(device.planes) == geometry.planes
        && u64::from(device.pages_per_block) == geometry.pages_per_block
        && u64::from(device.units_per_page) == geometry.units_per_page
}

/// Returns the configuration, and the geometry of the whole `device`. That has more blocks:
/// `spare_blocks` are kept from the FTL, as far as it can do without them.
pub(super) fn of_host(device: &Info, settings: &Settings) -> io::Result<(Config, Geometry)> {
    let mut settings = settings.clone();
    settings.set(Key::Ftl, "raw").map_err(invalid)?;
    let raw = resolve(&settings).map_err(invalid)?;
    let geometry = *raw.geometry();
    if !device.supports(FLASHBED_RAW_PROGRAM) || !has_geometry(device, &geometry) {
        return Err(invalid(
            "the device is not ftl=raw with the geometry of these settings",
        ));
    }

    // The faults are the device's own.
    let faults = Key::ALL
        .iter()
        .filter(|key| key.is_fault())
        .map(|&key| (key, if key == Key::WearOut { "0" } else { "auto" }));
    // So are the times, and the queue paces garbage collection.
    let is_time = |key: &&Key| {
        matches!(key.kind(), Kind::Micros)
            && matches!(key.topic(), Topic::Flash | Topic::Controller)
    };
    let times = Key::ALL.iter().filter(is_time).map(|&key| (key, "0"));
    let host = [
        (Key::Ftl, "nameless"),
        (Key::Cleaning, "migrate"),
        (Key::GcMode, "whole"),
        (Key::LinkMbPerS, "0"),
    ];
    host.into_iter()
        .chain(faults)
        .chain(times)
        .try_for_each(|(key, text)| settings.set(key, text))
        .map_err(invalid)?;

    let spares = raw.settings().get(Key::SpareBlocks);
    let blocks = geometry
        .blocks()
        .saturating_sub(spares.next_multiple_of(geometry.planes));
    let mut percent = (100 * blocks * geometry.units_per_block() / raw.units())
        .saturating_sub(100)
        .min(raw.settings().get(Key::SparePercent));
    loop {
        settings
            .set(Key::SparePercent, &percent.to_string())
            .map_err(invalid)?;
        match resolve(&settings) {
            Err(SettingError::TooSmall {
                key: Key::SparePercent,
                least,
                ..
            }) if least > percent => percent = least,
            config => return Ok((config.map_err(invalid)?, geometry)),
        }
    }
}
