// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading a device's recording.

use super::{job::errno, Channel};
use crate::{
    device::Device,
    sys::{abi::*, block::Handle, caller::Array, ioctl::Batch, memory},
};
use core::ops::Deref;
use kernel::{
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
};

/// The text that may wait for its reader.
const BACKLOG_BYTES: usize = 16 << 20;
/// The most that one call copies under the drive's lock.
const PIECE_BYTES: u32 = 64 << 10;

/// A channel's open disk. If it has the device's one recording, that goes with it.
pub(super) struct Hold {
    handle: Handle<Device>,
    /// Like the device's `is_recorded`, it changes under the drive's lock.
    has_recording: Atomic<bool>,
}

impl Hold {
    pub(super) fn new(handle: Handle<Device>) -> Self {
        Self {
            handle,
            has_recording: Atomic::new(false),
        }
    }

    fn take_text(&self, text: &mut [u8], stop: bool) -> Result<usize> {
        let device = self.driver();
        let mut drive = device.inspect();
        if !self.has_recording.load(Relaxed) {
            if device.is_recorded.load(Relaxed) {
                return Err(EBUSY);
            }
            drive.start_recording(BACKLOG_BYTES).map_err(errno)?;
            device.is_recorded.store(true, Relaxed);
            self.has_recording.store(true, Relaxed);
        }
        if stop {
            drive.stop_recording();
        }
        drive.take_recording(text).map_err(errno)
    }
}

impl Deref for Hold {
    type Target = Handle<Device>;

    fn deref(&self) -> &Handle<Device> {
        &self.handle
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if self.has_recording.load(Relaxed) {
            let mut drive = self.driver().inspect();
            drive.drop_recording();
            self.driver().is_recorded.store(false, Relaxed);
        }
    }
}

impl Channel {
    /// Gives the next text of the recording, which the first call starts.
    pub(super) fn record(&self, batch: &Batch<Array<'_, u8>>) -> Result<c_int> {
        self.require_whole_for_reading()?;
        if batch.flags & !FLASHBED_STOP != 0 {
            return Err(EINVAL);
        }
        let mut text = memory::array(batch.count.min(PIECE_BYTES) as usize)?;
        // A bad buffer is found before text is taken for it.
        batch.items.write_slice(0, &text)?;

        let stop = batch.flags & FLASHBED_STOP != 0;
        let len = self.handle.take_text(&mut text, stop)?;
        if len == 0 && !stop && self.device().is_gone() {
            return Err(ENODEV);
        }
        batch.items.write_slice(0, text.get(..len).ok_or(EIO)?)?;
        Ok(len as c_int)
    }
}
