// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The data of the commands that count it in bytes. Their one descriptor has its length as its ticket.

use super::Call;
use crate::model::{
    error::{Error, Result},
    ftls::store::copy_out,
    memory::{Payload, Platform},
    types::Descriptor,
};

pub(super) fn descriptor<'a, T>(call: &'a mut Call<'_, T>) -> Result<&'a mut Descriptor> {
    call.descriptors.first_mut().ok_or(Error::WrongSize)
}

/// Zeros, as many as the command has data or room for.
pub(super) fn room<P: Platform>(call: &mut Call<'_, P::Payload>) -> Result<P::Array<u8>> {
    P::array(descriptor(call)?.ticket as usize)
}

pub(super) fn gather<P: Platform>(
    call: &mut Call<'_, P::Payload>,
    unit_bytes: u64,
) -> Result<P::Array<u8>> {
    let mut bytes = room::<P>(call)?;
    for (part, payload) in bytes
        .chunks_mut(unit_bytes as usize)
        .zip(call.payloads.iter_mut())
    {
        copy_out(payload.take().as_ref(), 0, part)?;
    }
    Ok(bytes)
}

/// Gives the host as much of the first `len` of `bytes` as it has room for, and says how much in the result.
pub(super) fn scatter<P: Platform>(
    call: &mut Call<'_, P::Payload>,
    bytes: &[u8],
    len: u64,
    unit_bytes: u64,
) -> Result {
    let given = len.min(descriptor(call)?.ticket);
    let (parts, mut unit) = (
        bytes
            .get(..given as usize)
            .ok_or(Error::WrongSize)?
            .chunks(unit_bytes as usize),
        P::array::<u8>(unit_bytes as usize)?,
    );
    for (part, payload) in parts.zip(call.payloads.iter_mut()) {
        let (used, rest) = unit.split_at_mut(part.len());
        used.copy_from_slice(part);
        rest.fill(0);
        *payload = part
            .iter()
            .any(|&byte| byte != 0)
            .then(|| P::Payload::holding(&unit))
            .transpose()?;
    }
    call.result = given;
    Ok(())
}
