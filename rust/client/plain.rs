// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The logical commands as ordinary bios, for any block device.

use super::{abi::*, flashbed_io, Command};
use kernel::{bindings, prelude::*};

const UNIT_BYTES: u32 = 4096;

/// Submits `bio` as `command`, or gives the reason why it has not.
///
/// # Safety
///
/// `bio` is initialised as a read or a write, has its data, and may be submitted.
pub(super) unsafe fn submit(bio: *mut bindings::bio, command: &Command) -> Result {
    // SAFETY: By this function's requirements.
    let fields = unsafe { &mut *bio };
    let bytes = command.count.checked_mul(UNIT_BYTES).ok_or(EINVAL)?;
    let offset = command.address.checked_mul(UNIT_BYTES.into());
    fields.bi_iter.bi_sector = offset.ok_or(ERANGE)? >> bindings::SECTOR_SHIFT;
    let sync = 1 << bindings::req_flag_bits___REQ_SYNC;
    match (command.subtype, command.is_read, fields.bi_iter.bi_size) {
        (FLASHBED_VIRTUAL_READ, true, size) if size == bytes => {}
        (FLASHBED_VIRTUAL_WRITE, false, size) if size == bytes => fields.bi_opf |= sync,
        (FLASHBED_FLUSH, false, 0) => {
            fields.bi_opf |= sync | (1 << bindings::req_flag_bits___REQ_PREFLUSH)
        }
        (FLASHBED_VIRTUAL_FREE, false, 0) => {
            fields.bi_opf ^= bindings::req_op_REQ_OP_WRITE ^ bindings::req_op_REQ_OP_DISCARD;
            fields.bi_iter.bi_size = bytes;
        }
        _ => return Err(Error::from_errno(-(bindings::EOPNOTSUPP as c_int))),
    }
    // SAFETY: By this function's requirements.
    unsafe { bindings::submit_bio(bio) };
    Ok(())
}

/// Fills in `io` for a `bio` that has ended, unless it was refused before it was submitted.
pub(super) fn complete(bio: &bindings::bio, io: &mut flashbed_io) {
    if io.status == 0 {
        // SAFETY: It takes any status.
        io.status = unsafe { bindings::blk_status_to_errno(bio.bi_status) };
        io.done = if io.status == 0 { io.count } else { 0 };
    }
}
