// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No translation at all: the host reads, programs and erases the flash itself.
//!
//! The device half of the split FTL in Section 5.3.4 of Zhang, *De-indirection for Flash-based
//! Solid State Drives*.

pub(crate) mod commands;

use crate::model::{
    interface::Interface,
    parts::{ftl::Ftl, stripes},
    prelude::*,
};
use core::marker::PhantomData;

plug_in! {
    ftl {
        RawFtl: Raw, Named, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Nameless];
        "raw" "No FTL: the host programs and erases";
    }
    commands {
        32 raw_read Raw Reads, data Out, descriptors Out => commands::read;
        33 raw_program Raw Writes, data In, descriptors In => commands::program;
        34 raw_erase Raw Changes, data Absent, descriptors Absent => commands::erase;
    }
    effects { no_effect }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    Some(match key {
        _ if config.interface != Interface::Raw => return None,
        Key::Cleaning | Key::HoleWaitUs => "on ftl=raw, whose host always migrates",
        Key::ReadAhead | Key::Capacitor => "on ftl=raw, which has no logical blocks",
        _ => return None,
    })
}

/// Enough for the host to run the nameless FTL at the device's capacity.
///
/// The host takes its spare blocks from the over-provisioning. So that grows by them, unless
/// `spare_percent` is given, as it is in every image.
pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let (needed, geometry) = (stripes::blocks_needed(config), config.geometry);
    if config.settings.is_given(Key::SparePercent) {
        return Ok(needed);
    }
    let (units, per_block) = (config.units().max(1), geometry.units_per_block());
    // In percent of the capacity, and in rows of a block on each plane.
    let of_ftl = (100 * needed * per_block)
        .div_ceil(units)
        .max(100 + config.settings.get(Key::SparePercent));
    let row = geometry.planes * per_block;
    let rows = (units * of_ftl).div_ceil(100 * row);
    let spares = config.size_spares(rows * geometry.planes);
    // The least that rounds up to those rows and the spares'. More would be the FTL's.
    let all_but_one = rows + spares.div_ceil(geometry.planes) - 1;
    let percent = (all_but_one.saturating_mul(100 * row) / units).saturating_sub(99);
    config
        .settings
        .grow(Key::SparePercent, percent, "leaves no spare block")?;
    Ok(needed)
}

#[derive(Clone)]
pub(crate) struct RawFtl<P>(PhantomData<P>);

impl<P> RawFtl<P> {
    pub(crate) fn new(_: &Config, _: &mut Memory) -> Result<Self> {
        Ok(Self(PhantomData))
    }
}

impl<P: Platform> Ftl<P> for RawFtl<P> {
    /// The host finds the flash as the cut left it.
    fn recover(&mut self, _: &mut Nand<P>, _: Nanos) -> Result<u64> {
        Ok(0)
    }

    fn map_bytes(&self) -> u64 {
        0
    }

    /// It has no state.
    fn check(&self, _: &impl Flash<P::Payload>) -> Result {
        Ok(())
    }
}
