// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Counting sub-typed commands in `/proc/diskstats`, which the block layer does not for driver-private requests.

use kernel::{bindings, prelude::*};

// `bio_helpers.c` defines them. The structures are bindgen's, and hold empty ones.
#[allow(improper_ctypes)]
unsafe extern "C" {
    safe static flashbed_feature_io_stat: bindings::blk_features_t;
    fn flashbed_count_flush(device: *mut bindings::block_device, start: c_ulong);
}

/// The column in which a command counts, with its sectors.
#[derive(Clone, Copy)]
pub(crate) struct Counted {
    operation: bindings::req_op,
    sectors: u32,
    is_flush: bool,
}

impl Counted {
    #[inline]
    fn new(operation: bindings::req_op, bytes: u32) -> Self {
        Self {
            operation,
            sectors: bytes.div_ceil(bindings::SECTOR_SIZE),
            is_flush: false,
        }
    }

    #[inline]
    pub(crate) fn read(bytes: u32) -> Self {
        Self::new(bindings::req_op_REQ_OP_READ, bytes)
    }

    #[inline]
    pub(crate) fn write(bytes: u32) -> Self {
        Self::new(bindings::req_op_REQ_OP_WRITE, bytes)
    }

    #[inline]
    pub(crate) fn discard(bytes: u32) -> Self {
        Self::new(bindings::req_op_REQ_OP_DISCARD, bytes)
    }

    /// It is an empty write too, as a flush that is a bio.
    #[inline]
    pub(crate) fn flush() -> Self {
        Self {
            is_flush: true,
            ..Self::write(0)
        }
    }

    /// Counts a command as in flight. Returns the time in jiffies, if the queue keeps statistics.
    ///
    /// # Safety
    ///
    /// `device` is alive.
    #[inline]
    pub(super) unsafe fn start(self, device: *mut bindings::block_device) -> Option<c_ulong> {
        // SAFETY: By this function's requirements. The kernel changes `jiffies` a whole word at a time.
        unsafe {
            let features = (*(*device).bd_queue).limits.features;
            (features & flashbed_feature_io_stat != 0).then(|| {
                let now = (&raw const bindings::jiffies).read_volatile();
                bindings::bdev_start_io_acct(device, self.operation, now)
            })
        }
    }

    /// Counts it as ended, in any context.
    ///
    /// # Safety
    ///
    /// `device` is alive, and `start` is what [`Counted::start`] gave for it.
    #[inline]
    pub(super) unsafe fn end(self, device: *mut bindings::block_device, start: Option<c_ulong>) {
        let Some(start) = start else { return };
        // SAFETY: By this function's requirements.
        unsafe {
            bindings::bdev_end_io_acct(device, self.operation, self.sectors, start);
            if self.is_flush {
                flashbed_count_flush(device, start);
            }
        }
    }
}
