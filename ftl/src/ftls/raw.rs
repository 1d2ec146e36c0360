// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No translation at all: the host reads, programs and erases the flash itself.
//!
//! The device half of the split FTL in Section 5.3.4 of Zhang, *De-indirection for Flash-based
//! Solid State Drives*. Its commands are in `drive/commands/raw.rs`.

use super::Ftl;
use crate::model::{
    error::Result,
    flash::{Flash, Nand},
    memory::{Memory, Platform},
    settings::{Config, SettingError},
    types::Nanos,
};
use core::marker::PhantomData;

/// Enough for the host to run the nameless FTL at the device's capacity.
pub(super) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    Ok(super::stripes::blocks_needed(config))
}

pub(crate) struct RawFtl<P>(PhantomData<P>);

impl<P> RawFtl<P> {
    pub(super) fn new(_: &Config, _: &mut Memory) -> Result<Self> {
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
