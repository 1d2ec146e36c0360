// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The vendor's I/O opcodes, which carry sub-typed commands. `flashbed.h` has their layout.

use super::{
    entry::io,
    fields::{zero_from, Fields},
    namespace::Task,
    status::{check, Failure, Outcome},
    Backend, Buffer, Entry, Io, Status,
};
use crate::model::{
    drive::{
        commands::{Call, Effect, Flow, Spec},
        Sender, MAX_TRANSFER,
    },
    memory::Bytes,
    prelude::*,
};
use core::ops::RangeInclusive;

const FORWARDED: RangeInclusive<u32> = 0x8000..=0xffff;
/// The sub-type of the first four opcodes from [`io::USER_FIRST`] on.
const USER_FIRST: u32 = 0x8100;
const CHECK_METADATA: u32 = 1;
const TRANSACTION_SHIFT: u32 = 8;
const UNIT_BYTES: usize = 72;
const TRAILER_BYTES: usize = 16;

const EINVAL: i32 = 22;
const ENOSPC: i32 = 28;
const ERANGE: i32 = 34;
const EMSGSIZE: i32 = 90;
const EOPNOTSUPP: i32 = 95;

/// Whether `opcode` is one of the vendor's.
pub(super) fn is_supported(opcode: u8) -> bool {
    matches!(opcode, io::CALL..=io::CALL_BOTH_WAYS) || opcode >= io::USER_FIRST && opcode % 4 != 3
}

fn status_of(errno: i32, opcode: u8) -> Status {
    match errno {
        0 => Status::SUCCESS,
        EOPNOTSUPP if opcode >= io::USER_FIRST => Status::INVALID_OPCODE,
        EOPNOTSUPP | EINVAL | EMSGSIZE => Status::INVALID_FIELD,
        ERANGE => Status::LBA_OUT_OF_RANGE,
        ENOSPC => Status::CAPACITY_EXCEEDED,
        1..=255 => Status(0x700 | errno as u16),
        _ => Status::INTERNAL,
    }
}

/// Where the parts of a command lie in its buffer. The data comes first.
#[derive(Clone, Copy)]
struct Layout {
    units_at: usize,
    trailer_at: Option<usize>,
}

impl Layout {
    fn of(entry: &Entry, has_units: bool, buffer_size: usize) -> Result<Self, Status> {
        let units_at = u64::from(entry.dword(3)).next_multiple_of(8);
        let end = units_at + u64::from(entry.dword(12)) * UNIT_BYTES as u64 * u64::from(has_units);
        let has_trailer = match (entry.opcode(), (buffer_size as u64).checked_sub(end)) {
            (io::CALL, _) if buffer_size > 0 => return Err(Status::DATA_LENGTH),
            (_, Some(0)) => false,
            (io::CALL_BOTH_WAYS, Some(rest)) if rest == TRAILER_BYTES as u64 => true,
            _ => return Err(Status::DATA_LENGTH),
        };
        Ok(Self {
            units_at: units_at as usize,
            trailer_at: has_trailer.then_some(end as usize),
        })
    }
}

fn write_trailer(
    buffer: &mut dyn Buffer,
    at: Option<usize>,
    (errno, done, latency): (i32, u32, Nanos),
) -> Result<(), Status> {
    let mut trailer = [0; TRAILER_BYTES];
    let status = u64::from(errno.wrapping_neg() as u32);
    put_words(&mut trailer, &[status | (u64::from(done) << 32), latency.0]);
    at.map_or(Ok(()), |at| buffer.write(at, &trailer))
}

/// A built-in sub-typed command that has been sent, as `struct flashbed_command` would have it.
#[allow(missing_docs)]
pub struct Called {
    pub subtype: u32,
    pub flags: u32,
    pub address: u64,
    pub argument: u64,
    pub count: u32,
    pub data_len: u32,
    pub done: u32,
    pub latency: Nanos,
}

/// A command for a handler, as `struct flashbed_command` would have it.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Forwarded {
    pub subtype: u32,
    pub address: u64,
    pub argument: u64,
    pub count: u32,
    pub data_len: u32,
    opcode: u8,
    trailer_at: Option<usize>,
}

impl Forwarded {
    fn of(entry: &Entry, buffer_size: usize) -> Result<Self, Status> {
        let opcode = entry.opcode();
        let (subtype, data_len, trailer_at) = match opcode.checked_sub(io::USER_FIRST) {
            Some(index) => {
                check(index % 4 != 0 || buffer_size == 0, Status::DATA_LENGTH)?;
                (USER_FIRST + u32::from(index / 4), buffer_size as u64, None)
            }
            None => {
                check(FORWARDED.contains(&entry.dword(2)), Status::INVALID_FIELD)?;
                let layout = Layout::of(entry, false, buffer_size)?;
                (entry.dword(2), entry.dword(3).into(), layout.trailer_at)
            }
        };
        let is_valid = !entry.is_fused() && entry.dword(13) == 0 && data_len <= MAX_TRANSFER;
        check(is_valid, Status::INVALID_FIELD).map(|()| Self {
            subtype,
            address: entry.qword(10),
            argument: entry.qword(14),
            count: entry.dword(12),
            data_len: data_len as u32,
            opcode,
            trailer_at,
        })
    }

    /// Whether its buffer is only for the answer.
    fn only_reads(&self) -> bool {
        self.opcode >= io::USER_FIRST && self.opcode % 4 == 2
    }

    /// Fills `input`, which is `data_len` zeros, for the handler.
    pub fn load(&self, buffer: &mut impl Buffer, input: &mut [u8]) -> Result<(), Status> {
        if input.is_empty() || self.only_reads() {
            return Ok(());
        }
        check(buffer.has_input(), Status::INVALID_FIELD)?;
        buffer.read(0, input)
    }

    /// Gives the sender the answer. `errno` is positive or 0. `output` is dropped if the opcode has no way back.
    pub fn unload(
        &self,
        buffer: &mut impl Buffer,
        errno: i32,
        done: u32,
        latency: Nanos,
        output: &[u8],
    ) -> Status {
        let output = output.get(..self.data_len as usize).unwrap_or(output);
        let mut give = || {
            if self.opcode % 4 == 2 && !output.is_empty() {
                buffer.write(0, output)?;
            }
            if self.only_reads() {
                zero_from(buffer, output.len())?;
            }
            write_trailer(buffer, self.trailer_at, (errno, done, latency))
        };
        give().err().unwrap_or(status_of(errno, self.opcode))
    }
}

#[inline(never)]
pub(super) fn decode(entry: &Entry, buffer_size: usize) -> Result<Io, Status> {
    check(is_supported(entry.opcode()), Status::INVALID_OPCODE)?;
    match Forwarded::of(entry, buffer_size) {
        // To refuse it takes the buffer, for the trailer, and the drive, for its transaction.
        Err(_) if entry.opcode() < io::USER_FIRST => Ok(Io::Other),
        forwarded => forwarded.map(Io::Forwarded),
    }
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    /// The unit that starts with `len` bytes of the buffer, from `position` on.
    pub(super) fn load_unit(&mut self, position: usize, len: usize) -> Outcome<Option<P::Payload>> {
        if !self.namespace.stores_data {
            return Ok(None);
        }
        let mut unit = P::array::<u8>(self.namespace.unit_bytes as usize)?;
        let part = unit.get_mut(..len).ok_or(Error::WrongSize)?;
        self.buffer.read(position, part)?;
        Ok(Some(P::Payload::from_bytes(&unit)?))
    }

    #[inline(never)]
    pub(super) fn vendor_call(&mut self) -> Outcome {
        let entry = self.entry;
        let mut called = Called {
            subtype: entry.dword(2),
            flags: entry.dword(13),
            address: entry.qword(10),
            argument: entry.qword(14),
            count: entry.dword(12),
            data_len: entry.dword(3),
            done: 0,
            latency: Nanos(0),
        };
        let sender = Sender {
            owner: self.device.owner(),
            transaction: called.flags >> TRANSACTION_SHIFT,
        };
        let spec = Spec::numbered(called.subtype);
        let has_units = spec.is_some_and(|spec| spec.descriptors != Flow::Absent);
        let layout = Layout::of(entry, has_units, self.buffer.size());

        let outcome = self.send_call(&mut called, sender, layout);
        if outcome.is_err() && sender.transaction != 0 {
            self.device
                .with_drive(|drive, now| drive.abandon(sender, now));
        }
        let errno = outcome.map_or_else(|it| it.error.map_or(EINVAL, Error::errno), |()| 0);
        let trailer_at = layout.ok().and_then(|layout| layout.trailer_at);
        write_trailer(
            self.buffer,
            trailer_at,
            (errno, called.done, called.latency),
        )?;
        self.call = spec.map(|_| called);
        outcome.map_err(|failure| match failure.error {
            None
            | Some(Error::Unreadable | Error::Unwritable | Error::BadBlock | Error::PowerOff) => {
                failure
            }
            error => Failure {
                status: status_of(errno, entry.opcode()),
                error,
            },
        })
    }

    /// Checks all that can be checked before memory is taken for the command.
    fn admit_call(
        &self,
        called: &Called,
        layout: Result<Layout, Status>,
    ) -> Outcome<&'static Spec> {
        if FORWARDED.contains(&called.subtype) {
            layout?;
            return Err(Status::INVALID_FIELD.into());
        }
        check(!self.entry.is_fused(), Status::INVALID_FIELD)?;
        let flags = called.flags % (1 << TRANSACTION_SHIFT);
        require(flags & !CHECK_METADATA == 0, Error::WrongFlag)?;
        let spec = self.device.with_drive(|drive, _| {
            let spec = Spec::of(called.subtype, &drive.config)?;
            let checked = spec.check_sizes(&drive.geometry, called.count, called.data_len.into());
            checked.map(|()| spec)
        })?;
        let gives = spec.data.comes_out() || spec.descriptors.comes_out();
        let has_way_back = self.entry.opcode() == io::CALL_BOTH_WAYS;
        check(has_way_back || !gives, Status::INVALID_FIELD)?;
        layout?;
        let takes = spec.data.goes_in() || spec.descriptors.goes_in();
        check(!takes || self.buffer.has_input(), Status::INVALID_FIELD)?;
        Ok(spec)
    }

    fn send_call(
        &mut self,
        called: &mut Called,
        sender: Sender,
        layout: Result<Layout, Status>,
    ) -> Outcome {
        let spec = self.admit_call(called, layout)?;
        let (units_at, data_len) = (layout?.units_at, called.data_len as usize);
        let units = called.count as usize * usize::from(spec.descriptors != Flow::Absent);
        let mut payloads = P::array(data_len.div_ceil(self.namespace.unit_bytes as usize))?;
        let mut descriptors = P::array::<Descriptor>(units)?;
        if spec.data.goes_in() {
            self.load_data(&mut payloads, data_len)?;
        }
        if spec.descriptors.goes_in() {
            self.load_descriptors(&mut descriptors, units_at)?;
        }
        if let Some(unit) = descriptors.first_mut().filter(|_| spec.counts_bytes()) {
            unit.ticket = data_len as u64;
        }

        let mut call = Call {
            address: called.address,
            argument: called.argument,
            count: called.count,
            check_metadata: called.flags & CHECK_METADATA != 0,
            payloads: &mut payloads,
            descriptors: &mut descriptors,
            done: 0,
            result: 0,
        };
        let (now, finish) = self
            .device
            .with_drive(|drive, now| (now, drive.call_from(sender, spec.number, &mut call, now)));
        (called.done, self.result) = (call.done, call.result);

        // Also after a failure, since the units that were dealt with stand.
        let done = called.done as usize;
        if spec.descriptors.comes_out() {
            self.unload_descriptors(descriptors.get(..done).unwrap_or_default(), units_at)?;
        }
        if spec.data.comes_out() && done > 0 {
            let len = match spec.counts_bytes() {
                true => self.result as usize,
                false => done * self.namespace.unit_bytes as usize,
            };
            self.unload_data(&payloads, len.min(data_len))?;
        }
        self.finish = finish?;
        let writes = spec.effect == Effect::Writes && sender.transaction == 0;
        self.flush_if(writes && !self.namespace.caches_writes)?;
        called.latency = self.finish - now;
        Ok(())
    }

    #[inline(never)]
    fn load_data(&mut self, payloads: &mut [Option<P::Payload>], len: usize) -> Outcome {
        let unit_bytes = self.namespace.unit_bytes as usize;
        for (payload, position) in payloads.iter_mut().zip((0..len).step_by(unit_bytes)) {
            *payload = self.load_unit(position, unit_bytes.min(len - position))?;
        }
        Ok(())
    }

    #[inline(never)]
    fn unload_data(&mut self, payloads: &[Option<P::Payload>], len: usize) -> Result<(), Status> {
        let unit_bytes = self.namespace.unit_bytes as usize;
        for (payload, position) in payloads.iter().zip((0..len).step_by(unit_bytes)) {
            let len = unit_bytes.min(len - position);
            match payload.as_ref().map(|unit| unit.bytes().get(..len)) {
                Some(bytes) => self.buffer.write(position, bytes.ok_or(Status::INTERNAL)?),
                None => self.buffer.zero(position, len),
            }?;
        }
        Ok(())
    }

    #[inline(never)]
    fn load_descriptors(&mut self, units: &mut [Descriptor], at: usize) -> Result<(), Status> {
        for (unit, position) in units.iter_mut().zip((at..).step_by(UNIT_BYTES)) {
            let mut head = [0; 24];
            self.buffer.read(position, &mut head)?;
            [unit.name.address, unit.name.stamp, unit.ticket] = words(&head);
            self.buffer.read(position + 24, &mut unit.metadata.0)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn unload_descriptors(&mut self, units: &[Descriptor], at: usize) -> Result<(), Status> {
        for (unit, position) in units.iter().zip((at..).step_by(UNIT_BYTES)) {
            let mut bytes = [0; UNIT_BYTES];
            put_words(
                &mut bytes,
                &[unit.name.address, unit.name.stamp, unit.ticket],
            );
            Fields(&mut bytes).bytes(24, &unit.metadata.0);
            self.buffer.write(position, &bytes)?;
        }
        Ok(())
    }
}
