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
pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    Ok(stripes::blocks_needed(config))
}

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
