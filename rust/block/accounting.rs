// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Counting sub-typed commands in `/proc/diskstats`, which the block layer does not for driver-private requests.

use kernel::{bindings, prelude::*};

// `bio_helpers.c` defines them. The structures are bindgen's, and hold empty ones.
#[allow(improper_ctypes)]
unsafe extern "C" {
    fn flashbed_start_accounting(
        device: *mut bindings::block_device,
        operation: bindings::req_op,
        start: *mut c_ulong,
    ) -> bool;
    fn flashbed_count_flush(device: *mut bindings::block_device, start: c_ulong);
}

/// The column in which a command counts, with its bytes.
#[derive(Clone, Copy)]
pub(crate) enum Counted {
    Read(u32),
    Write(u32),
    Discard(u32),
    /// An empty write too, as a flush that is a bio.
    Flush,
}

impl Counted {
    fn operation_and_sectors(self) -> (bindings::req_op, u32) {
        let (operation, bytes) = match self {
            Self::Read(bytes) => (bindings::req_op_REQ_OP_READ, bytes),
            Self::Write(bytes) => (bindings::req_op_REQ_OP_WRITE, bytes),
            Self::Discard(bytes) => (bindings::req_op_REQ_OP_DISCARD, bytes),
            Self::Flush => (bindings::req_op_REQ_OP_WRITE, 0),
        };
        (operation, bytes.div_ceil(bindings::SECTOR_SIZE))
    }

    /// Counts a command as in flight. Returns the time in jiffies, if the queue keeps statistics.
    ///
    /// # Safety
    ///
    /// `device` is alive.
    #[inline]
    pub(super) unsafe fn start(self, device: *mut bindings::block_device) -> Option<c_ulong> {
        let (operation, mut start) = (self.operation_and_sectors().0, 0);
        // SAFETY: By this function's requirements.
        unsafe { flashbed_start_accounting(device, operation, &mut start) }.then_some(start)
    }

    /// Counts it as ended, in any context.
    ///
    /// # Safety
    ///
    /// `device` is alive, and `start` is what [`Counted::start`] gave for it.
    #[inline]
    pub(super) unsafe fn end(self, device: *mut bindings::block_device, start: Option<c_ulong>) {
        let (Some(start), (operation, sectors)) = (start, self.operation_and_sectors()) else {
            return;
        };
        // SAFETY: By this function's requirements.
        unsafe {
            bindings::bdev_end_io_acct(device, operation, sectors, start);
            if let Self::Flush = self {
                flashbed_count_flush(device, start);
            }
        }
    }
}
