// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The data of the commands that count it in bytes. Their one descriptor has its length as its ticket.

use crate::model::{
    parts::{
        command::Call,
        store::{copy_out, payload_of},
    },
    prelude::*,
};

pub(crate) fn descriptor<'a, T>(call: &'a mut Call<'_, T>) -> Result<&'a mut Descriptor> {
    call.descriptors.first_mut().ok_or(Error::WrongSize)
}

/// Zeros, as many as the command has data or room for.
pub(crate) fn room<P: Platform>(call: &mut Call<'_, P::Payload>) -> Result<P::Array<u8>> {
    P::array(descriptor(call)?.ticket as usize)
}

pub(crate) fn gather<P: Platform>(
    call: &mut Call<'_, P::Payload>,
    unit_bytes: u64,
) -> Result<P::Array<u8>> {
    let mut bytes = room::<P>(call)?;
    let parts = bytes.chunks_mut(unit_bytes as usize);
    for (part, payload) in parts.zip(call.payloads.iter_mut()) {
        copy_out(payload.take().as_ref(), 0, part)?;
    }
    Ok(bytes)
}

/// Gives the host as much of the first `len` of `bytes` as it has room for, and says how much in the result.
pub(crate) fn scatter<P: Platform>(
    call: &mut Call<'_, P::Payload>,
    bytes: &[u8],
    len: u64,
    unit_bytes: u64,
) -> Result {
    let given = len.min(descriptor(call)?.ticket);
    let bytes = bytes.get(..given as usize).ok_or(Error::WrongSize)?;
    let parts = bytes.chunks(unit_bytes as usize);
    let mut unit = P::array::<u8>(unit_bytes as usize)?;
    for (part, payload) in parts.zip(call.payloads.iter_mut()) {
        let (used, rest) = unit.split_at_mut(part.len());
        used.copy_from_slice(part);
        rest.fill(0);
        *payload = payload_of(&unit)?;
    }
    call.result = given;
    Ok(())
}
