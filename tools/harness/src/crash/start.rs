// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Looking at a kernel device as it was when its log began.

use super::contents::Start;
use crate::Device;
use anyhow::Result;
use flashbed_client::{abi::FLASHBED_COUNT_MAPPED, Channel, Command, KernelChannel};
use flashbed_ftl::drive::Extent;
use std::{fs::File, os::unix::fs::FileExt};

/// A device that has the first state.
pub(super) struct FirstState {
    node: File,
    channel: KernelChannel,
}

impl FirstState {
    pub(super) fn on(device: &Device) -> Result<Self> {
        Ok(Self {
            node: device.open(false, 0)?,
            channel: device.channel(false)?,
        })
    }
}

impl Start for FirstState {
    fn read(&mut self, offset: u64, out: &mut [u8]) -> bool {
        self.node.read_exact_at(out, offset).is_ok()
    }

    fn may_hold_data(&mut self, Extent { offset, len }: Extent) -> bool {
        let unit_bytes = self.channel.info().unit_bytes as u64;
        let (first, end) = (offset / unit_bytes, (offset + len).div_ceil(unit_bytes));
        let mapped = self.channel.run(Command::new(
            FLASHBED_COUNT_MAPPED,
            first,
            (end - first) as u32,
        ));
        !mapped.is_ok_and(|mapped| mapped.result == 0)
    }
}
