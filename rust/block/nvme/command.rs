// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A request as an NVMe command: its submission queue entry, its memory and its answer.

use super::shim;
use crate::{
    model::nvme::{Buffer, Entry, Status},
    sys::block::{Driver, Request, Segments},
};
use kernel::{bindings, sync::Arc};

const HAS_SPECIAL_PAYLOAD: bindings::req_flags_t = 1 << bindings::rqf_flags___RQF_SPECIAL_PAYLOAD;

/// # Safety
///
/// `request` is the caller's, and has been through `flashbed_nvme_setup`.
#[inline]
pub(super) unsafe fn entry_of(request: *mut bindings::request) -> Entry {
    // SAFETY: By this function's requirements. The entry is aligned as the request is.
    let dwords = unsafe {
        request
            .add(1)
            .byte_add(shim::ENTRY_OFFSET)
            .cast::<[u32; 16]>()
            .read()
    };
    Entry(dwords.map(u32::from_le))
}

/// The host's memory for a command. Its size is what has been mapped, whatever the command says.
pub(crate) struct Payload<'a> {
    segments: Segments<'a>,
    size: usize,
    has_input: bool,
}

impl Payload<'_> {
    /// # Safety
    ///
    /// As for [`entry_of`]. The request is neither cleaned up nor completed while the result lives.
    #[inline]
    pub(super) unsafe fn of(request: *mut bindings::request) -> Self {
        // SAFETY: By this function's requirements.
        unsafe {
            if (*request).rq_flags & HAS_SPECIAL_PAYLOAD != 0 {
                let mut size = 0;
                let address = shim::flashbed_nvme_special_payload(request, &mut size);
                return Self {
                    segments: Segments::contiguous(address.cast(), size),
                    size,
                    has_input: true,
                };
            }
            let (bio, is_read) = Segments::bios_of(request);
            Self {
                segments: Segments::new(bio, is_read),
                size: bio.as_ref().map_or(0, |_| (*request).__data_len as usize),
                // The bio of a bounce buffer has the sender's memory there.
                has_input: !is_read || bio.as_ref().is_none_or(|bio| bio.bi_private.is_null()),
            }
        }
    }
}

impl Buffer for Payload<'_> {
    #[inline]
    fn size(&self) -> usize {
        self.size
    }

    fn has_input(&self) -> bool {
        self.has_input
    }

    fn read(&mut self, position: usize, out: &mut [u8]) -> Result<(), Status> {
        let copied = self.segments.copy_out(position, out);
        copied.map_err(|_| Status::DATA_LENGTH)
    }

    fn write(&mut self, position: usize, bytes: &[u8]) -> Result<(), Status> {
        let copied = self.segments.copy_in(position, bytes);
        copied.map_err(|_| Status::DATA_LENGTH)
    }

    fn zero(&mut self, position: usize, len: usize) -> Result<(), Status> {
        let zeroed = self.segments.zero(position, len);
        zeroed.map_err(|_| Status::DATA_LENGTH)
    }
}

/// An I/O command that the driver is taking.
///
/// # Invariants
///
/// `request` has been through `flashbed_nvme_setup`, and is not cleaned up meanwhile.
pub(crate) struct Command<'a, T: Driver> {
    pub(super) request: &'a mut Request,
    pub(crate) entry: Entry,
    /// What it waits for. If it is parked with this, it has it again when it is retried.
    pub(crate) awaited: Option<Arc<T::Job>>,
}

impl<T: Driver> Command<'_, T> {
    #[inline]
    pub(crate) fn request(&mut self) -> &mut Request {
        self.request
    }

    #[inline]
    pub(crate) fn payload(&mut self) -> Payload<'_> {
        // SAFETY: By the invariant, and the borrow keeps the request.
        unsafe { Payload::of(self.request.as_ptr()) }
    }

    /// The submission queue that it came by, from 1.
    pub(crate) fn queue(&self) -> u16 {
        // SAFETY: The request is ours, so it has a hardware queue.
        unsafe { (*(*self.request.as_ptr()).mq_hctx).queue_num as u16 + 1 }
    }

    /// The nanoseconds that its sender will wait: its own time-out, or else its queue's.
    pub(crate) fn timeout(&self) -> u64 {
        // SAFETY: The request is ours.
        let jiffies = unsafe { (*self.request.as_ptr()).timeout };
        u64::from(jiffies) * 1_000_000_000 / u64::from(bindings::CONFIG_HZ)
    }

    /// Until this is called, it succeeds with a result of 0.
    #[inline]
    pub(crate) fn answer(&mut self, status: Status, result: u64) {
        self.request.set_answer(status, result);
    }
}
