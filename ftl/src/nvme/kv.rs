// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The Key Value command set, on the sub-typed commands of a key-value store. Such a store has no index
//! of its keys, so there is no List.

use super::{
    entry::io,
    fields::deliver,
    namespace::{call, Task},
    status::{check, Failure, Outcome},
    Backend, Status,
};
use crate::model::{drive::Drive, memory::Bytes, parts::store::copy_out, prelude::*};

/// The most bytes in a key, which lies in the command itself.
pub(super) const MAX_KEY: u32 = 16;

const PUT: u32 = 96;
const GET: u32 = 97;
const DELETE: u32 = 98;

/// Sends the command of sub-type `number`. The ticket of `key` is the length of the value, going in and coming out.
fn send<P: Platform>(
    drive: &mut Drive<P>,
    number: u32,
    key: &mut Descriptor,
    value: &mut [Option<P::Payload>; 1],
    now: Nanos,
) -> Outcome<Nanos> {
    let payloads = value.get_mut(..usize::from(key.ticket > 0));
    let data = (payloads.unwrap_or_default(), core::slice::from_mut(key));
    call(drive, number, (0, 1), data, now).map_err(|error| Failure {
        status: match error {
            Error::Missing => Status::KEY_MISSING,
            Error::Unreadable => Status::UNRECOVERED_ERROR,
            _ => Status::of(error),
        },
        error: Some(error),
    })
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    #[inline(never)]
    pub(super) fn key_value(&mut self) -> Outcome {
        let (entry, unit_bytes) = (self.entry, u64::from(self.namespace.unit_bytes));
        let (number, size) = match entry.opcode() {
            io::STORE => (PUT, entry.dword(10).into()),
            io::RETRIEVE => (GET, entry.dword(10).into()),
            io::DELETE => (DELETE, 0),
            io::EXIST => (GET, 0),
            _ => return Err(Status::INVALID_OPCODE.into()),
        };
        let key_len = entry.bits(11, 7, 0);
        check(key_len <= MAX_KEY, Status::INVALID_FIELD)?;
        check(key_len > 0, Status::INVALID_KEY_SIZE)?;
        let is_store = number == PUT;
        check(!is_store || size <= unit_bytes, Status::INVALID_VALUE_SIZE)?;
        self.expect_bytes(size)?;

        let mut key = Descriptor::default();
        let halves = [entry.qword(2), entry.qword(14)];
        let bytes = halves.into_iter().flat_map(u64::to_le_bytes);
        fill_from(&mut key.metadata.0, bytes.take(key_len as usize));
        key.name.stamp = key_len.into();
        let mut value = [None];
        if is_store && size > 0 {
            value = [self.load_unit(0, size as usize)?];
        }

        let [must_exist, must_be_new] = [8, 9].map(|bit| is_store && entry.bit(11, bit));
        self.finish = self.device.with_drive(|drive, now| {
            let mut looking = Nanos(0);
            if must_exist || must_be_new {
                match send(drive, GET, &mut key.clone(), &mut [None], now) {
                    Ok(found) if must_be_new => {
                        self.finish = found;
                        return Err(Status::KEY_EXISTS.into());
                    }
                    Ok(found) => looking = found - now,
                    Err(failure) if failure.status == Status::KEY_MISSING && !must_exist => {}
                    Err(failure) => return Err(failure),
                }
            }
            key.ticket = size.min(unit_bytes);
            send(drive, number, &mut key, &mut value, now).map(|finish| finish + looking)
        })?;
        self.flush_if(number != GET && !self.namespace.caches_writes)?;

        if entry.opcode() == io::RETRIEVE {
            self.result = key.ticket;
            let ([payload], mut bytes) = (value, P::array(size.min(key.ticket) as usize)?);
            copy_out(payload.as_ref(), 0, &mut bytes)?;
            deliver(self.buffer, &bytes)?;
        }
        Ok(())
    }
}
