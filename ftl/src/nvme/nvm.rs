// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The NVM command set.

use super::{
    namespace::{call, pieces, Task},
    status::{check, Outcome},
    Backend, Status,
};
use crate::model::{
    drive::{zones::rules, Command, Extent, HostData, NoData, Span, MAX_TRANSFER},
    memory::Bytes,
    parts::store::copy_out,
    prelude::*,
};

/// The longest Write Zeroes. On some drives it is a write, which must not outlast the host's time-out.
pub(super) const MAX_ZEROES: u64 = 4 << 20;
/// The most logical blocks in all ranges of a Dataset Management command.
pub(super) const MAX_DEALLOCATED: u64 = 1 << 24;
/// The most bytes in a Copy, which becomes one write.
pub(super) const MAX_COPY: u64 = MAX_TRANSFER;

/// The sub-type that reads without the host link, and the units that it is asked for at a time.
const INTERNAL_READ: u32 = 6;
const INTERNAL_UNITS: u64 = 256;

/// The data of a request, in the controller's memory.
struct Staged<'a, P: Platform> {
    bytes: &'a mut [u8],
    /// Room for a unit. `None` if the drive is to keep no data.
    unit: Option<P::Array<u8>>,
}

impl<P: Platform<Payload: Bytes>> HostData<P::Payload> for Staged<'_, P> {
    fn supply(&mut self, span: &Span, old: Option<&P::Payload>) -> Result<Option<P::Payload>> {
        let Some(unit) = &mut self.unit else {
            return Ok(None);
        };
        copy_out(old, 0, unit)?;
        let new = self
            .bytes
            .get(span.position..span.position + span.bytes.len());
        let both = unit.get_mut(span.bytes.clone()).zip(new);
        let (part, new) = both.ok_or(Error::WrongSize)?;
        part.copy_from_slice(new);
        P::Payload::from_bytes(unit).map(Some)
    }

    fn accept(&mut self, span: &Span, payload: Option<P::Payload>) {
        let part = self
            .bytes
            .get_mut(span.position..span.position + span.bytes.len());
        let data = payload.as_ref().map(Bytes::bytes);
        if let Some((part, data)) = part.zip(data.and_then(|unit| unit.get(span.bytes.clone()))) {
            part.copy_from_slice(data);
        }
    }
}

struct Zeros;

impl<T: Payload> HostData<T> for Zeros {
    fn supply(&mut self, span: &Span, old: Option<&T>) -> Result<Option<T>> {
        old.map(|old| old.with_zeros(span.bytes.clone()))
            .transpose()
    }

    fn accept(&mut self, _: &Span, _: Option<T>) {}
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    /// Sends a request with `bytes` as its data. For a read they are zeros.
    fn submit_bytes(&mut self, command: Command, stream: u8, bytes: &mut [u8]) -> Outcome {
        let unit = || P::array(self.namespace.unit_bytes as usize);
        let unit = self.namespace.stores_data.then(unit).transpose()?;
        self.submit(command, stream, &mut Staged::<P> { bytes, unit })
    }

    /// A copy of the first `len` bytes of the buffer, which may be longer.
    pub(super) fn input(&mut self, len: usize) -> Outcome<P::Array<u8>> {
        check(len <= self.buffer.size(), Status::DATA_LENGTH)?;
        let mut bytes = P::array(len)?;
        if len > 0 {
            self.buffer.read(0, &mut bytes)?;
        }
        Ok(bytes)
    }

    /// Sends a request with the buffer as its data.
    #[inline(never)]
    pub(super) fn transfer(&mut self, command: Command, stream: u8) -> Outcome {
        let len = self.buffer.size();
        if !matches!(command, Command::Read(_)) {
            let mut bytes = self.input(len)?;
            return self.submit_bytes(command, stream, &mut bytes);
        }
        let mut bytes = P::array(len)?;
        self.submit_bytes(command, stream, &mut bytes)?;
        Ok(self.buffer.write(0, &bytes)?)
    }

    #[inline(never)]
    pub(super) fn compare(&mut self) -> Outcome {
        let len = self.buffer.size();
        let extent = self.namespace.transfer(self.entry, len)?;
        let (expected, mut found) = (self.input(len)?, P::array(len)?);
        self.submit_bytes(Command::Read(extent), 0, &mut found)?;
        Ok(check(*found == *expected, Status::COMPARE_FAILURE)?)
    }

    #[inline(never)]
    pub(super) fn write_zeroes(&mut self) -> Outcome {
        let (namespace, entry) = (self.namespace, self.entry);
        let blocks = u64::from(entry.bits(12, 15, 0)) + 1;
        let extent = namespace.extent(entry.qword(10), blocks)?;
        check(extent.len <= MAX_ZEROES, Status::INVALID_FIELD)?;
        self.expect_bytes(0)?;
        if namespace.max_discard > 0 {
            self.submit(Command::WriteZeroes(extent), 0, &mut NoData)?;
        } else {
            self.expect_room_in_zone(extent)?;
            for piece in pieces(extent, MAX_TRANSFER) {
                self.submit(Command::Write(piece), namespace.handles.min(1), &mut Zeros)?;
            }
        }
        self.flush_if(namespace.is_forced(entry))
    }

    /// The drive would find out only at the last piece of a long write. It checks all else at the first.
    fn expect_room_in_zone(&self, Extent { offset, len }: Extent) -> Outcome {
        let zone = self.device.with_drive(|drive, _| drive.zone_with(offset));
        let overflows = zone.is_some_and(|zone| {
            offset == zone.write_pointer && offset + len > zone.start + zone.capacity
        });
        Ok(require(!overflows, rules::PAST_CAPACITY)?)
    }

    #[inline(never)]
    pub(super) fn dataset_management(&mut self) -> Outcome {
        let (namespace, entry) = (self.namespace, self.entry);
        let list = self.input(16 * (entry.bits(10, 7, 0) as usize + 1))?;
        let ranges = list.chunks_exact(16).map(|range| {
            let [attributes_and_blocks, lba] = words(range);
            namespace.extent(lba, attributes_and_blocks >> 32)
        });
        let mut blocks = 0;
        for range in ranges.clone() {
            blocks += range?.len >> namespace.block_shift;
        }
        self.expect_power()?;
        // The other attributes are hints, which no FTL uses.
        if !entry.bit(11, 2) || namespace.max_discard == 0 {
            return Ok(());
        }
        check(blocks <= MAX_DEALLOCATED, Status::SIZE_LIMIT)?;
        for range in ranges {
            for piece in pieces(range?, namespace.max_discard.into()) {
                self.submit(Command::Discard(piece), 0, &mut NoData)?;
            }
        }
        self.flush_if(!namespace.caches_writes)
    }

    /// It reads all sources before it writes, so they may overlap the destination.
    #[inline(never)]
    pub(super) fn copy(&mut self) -> Outcome {
        let (namespace, entry) = (self.namespace, self.entry);
        check(entry.bits(12, 11, 8) == 0, Status::INVALID_FIELD)?;
        let stream = namespace.stream(entry)?;
        let list = self.input(32 * (entry.bits(12, 7, 0) as usize + 1))?;
        let sources = list.chunks_exact(32).map(|range| {
            let [_, lba, blocks] = words(range);
            namespace.extent(lba, (blocks & 0xffff) + 1)
        });
        let mut len = 0;
        for source in sources.clone() {
            len += source?.len;
        }
        check(len <= MAX_COPY, Status::SIZE_LIMIT)?;
        let target = namespace.extent(entry.qword(10), len >> namespace.block_shift)?;

        let mut bytes = P::array(len as usize)?;
        let (mut position, mut reading) = (0, Nanos(0));
        for source in sources {
            for piece in pieces(source?, INTERNAL_UNITS * u64::from(namespace.unit_bytes)) {
                let out = bytes.get_mut(position..).unwrap_or_default();
                reading = reading.max(self.read_internally(piece, out)?);
                position += piece.len as usize;
            }
        }
        self.submit_bytes(
            namespace.write(entry, target),
            stream.unwrap_or(1),
            &mut bytes,
        )?;
        // A write that arrived when the reads end would move the drive's clock on for all other commands.
        self.finish = self.finish + reading;
        if stream.is_none() {
            self.log_misplacement();
        }
        Ok(())
    }

    /// Reads into `bytes`, which are zeros, without the host link. Returns how long that takes.
    fn read_internally(&self, extent: Extent, bytes: &mut [u8]) -> Outcome<Nanos> {
        let unit_bytes = u64::from(self.namespace.unit_bytes);
        let first = extent.offset / unit_bytes;
        let count = (extent.offset + extent.len).div_ceil(unit_bytes) - first;
        let mut payloads = P::array(count as usize)?;
        let time = self.device.with_drive(|drive, now| {
            let data = (&mut *payloads, &mut [][..]);
            call(drive, INTERNAL_READ, (first, count), data, now).map(|finish| finish - now)
        })?;
        let mut staged = Staged::<P> { bytes, unit: None };
        for (span, payload) in extent.spans(unit_bytes).zip(payloads.iter_mut()) {
            staged.accept(&span, payload.take());
        }
        Ok(time)
    }
}
