// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A channel's open disk, with the recording, the crash log and the transactions that it may hold.

use super::{crash_log::CrashLog, Owner};
use crate::{device::Device, job::errno, sys::block::Handle};
use core::ops::Deref;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc, Mutex,
    },
};

/// The text that may wait for its reader.
const BACKLOG_BYTES: usize = 16 << 20;

/// A channel's open disk. Its transactions go with it, and so do the device's one recording and its crash log, if it has them.
pub(super) struct OpenDisk {
    handle: Handle<Device>,
    pub(super) owner: Arc<Owner>,
    /// Like the device's `is_recorded`, it changes under the drive's lock.
    has_recording: Atomic<bool>,
    pub(super) crash_log: Pin<KBox<Mutex<CrashLog>>>,
}

impl OpenDisk {
    pub(super) fn new(handle: Handle<Device>) -> Result<Self> {
        Ok(Self {
            crash_log: KBox::pin_init(new_mutex!(CrashLog::Absent), GFP_KERNEL)?,
            owner: Owner::new(handle.driver())?,
            handle,
            has_recording: Atomic::new(false),
        })
    }

    pub(super) fn take_text(&self, text: &mut [u8], stop: bool) -> Result<usize> {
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

impl Deref for OpenDisk {
    type Target = Handle<Device>;

    fn deref(&self) -> &Handle<Device> {
        &self.handle
    }
}

impl Drop for OpenDisk {
    fn drop(&mut self) {
        self.owner.close(self.driver());
        self.crash_log.lock().stop(self.driver());
        if self.has_recording.load(Relaxed) {
            let mut drive = self.driver().inspect();
            drive.drop_recording();
            self.driver().is_recorded.store(false, Relaxed);
        }
    }
}
