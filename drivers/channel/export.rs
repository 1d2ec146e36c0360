// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading a device's image and its recording.

use super::Channel;
use crate::{
    job::errno,
    model::drive::image::{Saver, MAX_CHUNK},
    sys::{abi::*, caller::Array, ioctl::Batch, memory},
};
use kernel::prelude::*;

/// The most that one call copies under the drive's lock.
const PIECE_BYTES: u32 = 64 << 10;

impl Channel {
    /// Gives the next piece of the image. That holds only what is durable, and a channel that may not
    /// write may not change what is.
    #[inline(never)]
    pub(super) fn save(&self, batch: &Batch<Array<'_, u8>>) -> Result<c_int> {
        const { assert!(FLASHBED_IMAGE_PIECE as usize == MAX_CHUNK) };
        self.require_whole_for_reading()?;
        if batch.count < FLASHBED_IMAGE_PIECE {
            return Err(EMSGSIZE);
        }
        let (device, mut piece) = (self.device(), memory::array(MAX_CHUNK)?);
        let mut saver = self.saver.lock();
        match batch.flags {
            0 => {}
            FLASHBED_START => {
                *saver = None;
                let may_flush = self.handle.is_open_for_writing();
                *saver = Some(device.work(|drive| {
                    if !may_flush && drive.flash().is_on() && drive.has_unflushed() {
                        return Err(EBADF);
                    }
                    Saver::new(drive, device.now()).map_err(errno)
                })?);
            }
            _ => return Err(EINVAL),
        }
        let len = Option::as_mut(&mut saver)
            .ok_or(EINVAL)?
            .next(&device.inspect(), &mut piece)
            .map_err(errno)?;
        drop(saver);
        batch.items.write_slice(0, piece.get(..len).ok_or(EIO)?)?;
        Ok(len as c_int)
    }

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
