// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A namespace: decoding its I/O commands, and sending each to its command set.

use super::{
    entry::io,
    settings::stated_limit,
    status::{check, Failure, Outcome},
    vendor, Backend, Buffer, Called, Entry, Forwarded, Status,
};
use crate::model::{
    drive::{commands::Call, Command, Drive, Extent, HostData, NoData, MAX_DISCARD, MAX_TRANSFER},
    interface::Interface,
    memory::Bytes,
    prelude::*,
};
use core::marker::PhantomData;

/// The directive type of Flexible Data Placement.
pub(super) const DATA_PLACEMENT: u32 = 2;

/// An I/O command set, numbered by its identifier (CSI).
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum CommandSet {
    /// Logical blocks.
    Nvm,
    /// Keys and values.
    KeyValue,
    /// Logical blocks in zones.
    Zoned,
}

impl CommandSet {
    /// The namespaces that a device has, in order.
    pub fn of(config: &Config) -> &'static [Self] {
        match config.interface {
            Interface::Zoned => &[Self::Zoned],
            Interface::KeyValue => &[Self::KeyValue, Self::Nvm],
            _ => &[Self::Nvm],
        }
    }
}

/// What an I/O command turns out to be.
pub enum Io {
    /// One request, which the transport submits with its own copying. The result of an append is its LBA.
    Block {
        /// A read, a write of any kind, an append or a flush.
        command: Command,
        /// The placement stream of a write.
        stream: u8,
        /// Whether a flush follows.
        flushes: bool,
    },
    /// For a handler in userspace, if there is one.
    Forwarded(Forwarded),
    /// For [`Namespace::execute`], which may still refuse it.
    Other,
}

/// How an I/O command has ended.
pub struct Reply {
    /// Its status.
    pub status: Status,
    /// Dwords 0 and 1 of its completion.
    pub result: u64,
    /// When it completes, on the drive's clock; 0 for at once.
    pub finish: Nanos,
    /// The drive's error behind a failure. After [`Error::Blocked`] it is safe to run the command again.
    pub error: Option<Error>,
    /// For the tracepoint, if it was a built-in sub-typed command.
    pub call: Option<Called>,
}

/// All that decoding needs, without the drive's lock.
#[derive(Clone, Copy)]
pub struct Namespace {
    /// The logarithm of the logical block size, which a format changes.
    pub block_shift: u32,
    /// False while the host has the volatile write cache disabled.
    pub caches_writes: bool,
    pub(super) command_set: CommandSet,
    pub(super) bytes: u64,
    pub(super) unit_bytes: u32,
    max_transfer: u32,
    max_append: u32,
    /// The longest discard that the drive is sent, or 0 if it takes none.
    pub(super) max_discard: u32,
    pub(super) atomic_bytes: u32,
    pub(super) tears_units: bool,
    pub(super) handles: u8,
    pub(super) stores_data: bool,
}

impl Namespace {
    /// One of those that [`CommandSet::of`] lists for `config`.
    pub fn new(config: &Config, command_set: CommandSet) -> Self {
        let get = |key| config.settings.get(key);
        let max_transfer = stated_limit(get(Key::MaxSectors));
        Self {
            block_shift: config.logical_block_size().trailing_zeros(),
            caches_writes: true,
            command_set,
            bytes: config.block_bytes(),
            unit_bytes: config.geometry.unit_bytes as u32,
            max_transfer: max_transfer as u32,
            max_append: stated_limit(get(Key::ZoneAppendMaxSectors)).min(max_transfer) as u32,
            max_discard: match config.interface {
                _ if get(Key::Discard) == 0 || config.block_bytes() == 0 => 0,
                Interface::Zoned => 0,
                // Each unit is a look-up, with the device locked.
                Interface::KeyValue => 4 * MAX_TRANSFER as u32,
                _ => MAX_DISCARD as u32,
            },
            atomic_bytes: get(Key::AtomicWriteBytes) as u32,
            tears_units: config.tears_units(),
            handles: config.streams() as u8,
            stores_data: get(Key::StoreData) != 0,
        }
    }

    /// Sorts a command whose NSID has been checked. `buffer_size` is 0 if it has no buffer.
    #[inline]
    pub fn decode(&self, entry: &Entry, buffer_size: usize) -> Result<Io, Status> {
        if entry.opcode() >= io::CALL {
            return vendor::decode(entry, buffer_size);
        }
        check(!entry.is_fused(), Status::INVALID_FIELD)?;
        let (mut stream, mut flushes) = (0, false);
        let command = match (entry.opcode(), self.command_set) {
            (io::FLUSH, _) => {
                check(buffer_size == 0, Status::DATA_LENGTH)?;
                Command::Flush
            }
            (_, CommandSet::KeyValue) => return Ok(Io::Other),
            (io::READ, _) => Command::Read(self.transfer(entry, buffer_size)?),
            (io::WRITE, _) => {
                let Some(placed) = self.stream(entry)? else {
                    return Ok(Io::Other);
                };
                stream = placed;
                self.write(entry, self.transfer(entry, buffer_size)?)
            }
            (io::ZONE_APPEND, CommandSet::Zoned) => {
                self.stream(entry)?;
                let extent = self.transfer(entry, buffer_size)?;
                check(extent.len <= self.max_append.into(), Status::INVALID_FIELD)?;
                flushes = self.is_forced(entry);
                Command::Append(extent)
            }
            _ => return Ok(Io::Other),
        };
        Ok(Io::Block {
            command,
            stream,
            flushes,
        })
    }

    /// So many `blocks` from `lba` on, if they exist.
    #[inline(always)]
    pub(super) fn extent(&self, lba: u64, blocks: u64) -> Result<Extent, Status> {
        let left = (self.bytes >> self.block_shift).checked_sub(lba);
        let exists = left.is_some_and(|left| blocks <= left);
        check(exists, Status::LBA_OUT_OF_RANGE).map(|()| Extent {
            offset: lba << self.block_shift,
            len: blocks << self.block_shift,
        })
    }

    /// The blocks of a command that has their data in its buffer.
    #[inline(always)]
    pub(super) fn transfer(&self, entry: &Entry, buffer_size: usize) -> Result<Extent, Status> {
        let blocks = u64::from(entry.bits(12, 15, 0)) + 1;
        let len = blocks << self.block_shift;
        check(len <= self.max_transfer.into(), Status::INVALID_FIELD)?;
        let extent = self.extent(entry.qword(10), blocks)?;
        check(len == buffer_size as u64, Status::DATA_LENGTH).map(|()| extent)
    }

    /// Whether the data must be durable when the command completes.
    #[inline(always)]
    pub(super) fn is_forced(&self, entry: &Entry) -> bool {
        entry.bit(12, 30) || !self.caches_writes
    }

    /// The stream that the directive of a write asks for. `None` for a placement identifier that does not exist.
    #[inline(always)]
    pub(super) fn stream(&self, entry: &Entry) -> Result<Option<u8>, Status> {
        match entry.bits(12, 23, 20) {
            0 => Ok(Some(self.handles.min(1))),
            DATA_PLACEMENT if self.handles > 0 => {
                let handle = entry.bits(13, 31, 16);
                Ok((handle < self.handles.into()).then(|| handle as u8 + 1))
            }
            _ => Err(Status::INVALID_FIELD),
        }
    }

    /// NVMe has no flag for an atomic write: each one that is short enough must be so.
    #[inline(always)]
    pub(super) fn write(&self, entry: &Entry, extent: Extent) -> Command {
        let unit_bytes = u64::from(self.unit_bytes);
        let may_tear =
            || self.tears_units || (extent.offset & (unit_bytes - 1)) + extent.len > unit_bytes;
        if extent.len <= self.atomic_bytes.into() && may_tear() {
            Command::AtomicWrite(extent)
        } else if self.is_forced(entry) {
            Command::WriteThrough(extent)
        } else {
            Command::Write(extent)
        }
    }

    /// Carries out any command but one that is for a handler.
    #[inline(never)]
    pub fn execute<P: Platform<Payload: Bytes>>(
        &self,
        entry: &Entry,
        device: &impl Backend<P>,
        buffer: &mut impl Buffer,
    ) -> Reply {
        let mut task = Task {
            namespace: self,
            entry,
            device,
            buffer,
            finish: Nanos(0),
            result: 0,
            call: None,
            platform: PhantomData,
        };
        let failure = task.run().err();
        let error = failure.and_then(|failure| failure.error);
        Reply {
            status: failure.map_or(Status::SUCCESS, |failure| failure.status),
            result: task.result,
            // A miscompare is known only once the data has been read. The drive's own errors come at once.
            finish: error.map_or(task.finish, |_| Nanos(0)),
            error,
            call: task.call,
        }
    }
}

/// An I/O command that is being carried out.
pub(super) struct Task<'a, P, D> {
    pub(super) namespace: &'a Namespace,
    pub(super) entry: &'a Entry,
    pub(super) device: &'a D,
    pub(super) buffer: &'a mut dyn Buffer,
    /// When the last of its requests so far finishes.
    pub(super) finish: Nanos,
    pub(super) result: u64,
    pub(super) call: Option<Called>,
    platform: PhantomData<P>,
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    fn run(&mut self) -> Outcome {
        match self.namespace.decode(self.entry, self.buffer.size())? {
            Io::Block {
                command,
                stream,
                flushes,
            } => {
                self.transfer(command, stream)?;
                return self.flush_if(flushes);
            }
            Io::Forwarded(_) => return Err(Status::INTERNAL.into()),
            Io::Other => {}
        }
        match (self.entry.opcode(), self.namespace.command_set) {
            (io::CALL.., _) => self.vendor_call(),
            (_, CommandSet::KeyValue) => self.key_value(),
            (io::WRITE, _) => self.misplaced_write(),
            (io::COMPARE, _) => self.compare(),
            (io::WRITE_ZEROES, _) => self.write_zeroes(),
            (io::DATASET_MANAGEMENT, _) => self.dataset_management(),
            (io::COPY, _) => self.copy(),
            (io::MANAGEMENT_RECEIVE, _) => self.handle_status(),
            (io::ZONE_SEND, CommandSet::Zoned) => self.manage_zones(),
            (io::ZONE_RECEIVE, CommandSet::Zoned) => self.report_zones(),
            _ => Err(Status::INVALID_OPCODE.into()),
        }
    }

    pub(super) fn expect_bytes(&self, bytes: u64) -> Result<(), Status> {
        check(self.buffer.size() as u64 == bytes, Status::DATA_LENGTH)
    }

    /// For a command that may have nothing to send to the drive.
    pub(super) fn expect_power(&self) -> Outcome {
        let is_on = self.device.with_drive(|drive, _| drive.flash.is_on());
        Ok(require(is_on, Error::PowerOff)?)
    }

    /// Sends one request. That of an append leaves its LBA as the result.
    #[inline(never)]
    pub(super) fn submit(
        &mut self,
        command: Command,
        stream: u8,
        data: &mut dyn HostData<P::Payload>,
    ) -> Outcome {
        P::relax();
        let finish = self.device.with_drive(|drive, now| {
            let zone = match command {
                Command::Append(extent) => drive.zone_with(extent.offset),
                _ => None,
            };
            if stream != 0 {
                drive.set_stream(stream)?;
            }
            let finish = drive.submit_dyn(command, data, now)?;
            self.result = zone.map_or(0, |zone| zone.write_pointer >> self.namespace.block_shift);
            Ok::<_, Error>(finish)
        });
        self.finish = self.finish.max(finish.map_err(Failure::from)?);
        Ok(())
    }

    pub(super) fn flush_if(&mut self, is_needed: bool) -> Outcome {
        if is_needed {
            let result = self.result;
            self.submit(Command::Flush, 0, &mut NoData)?;
            self.result = result;
        }
        Ok(())
    }
}

/// Sends a sub-typed command that has no argument, and is in no transaction.
#[inline(never)]
pub(super) fn call<P: Platform>(
    drive: &mut Drive<P>,
    number: u32,
    (address, count): (u64, u64),
    (payloads, descriptors): (&mut [Option<P::Payload>], &mut [Descriptor]),
    now: Nanos,
) -> Result<Nanos> {
    let mut call = Call {
        address,
        argument: 0,
        count: count as u32,
        check_metadata: false,
        payloads,
        descriptors,
        done: 0,
        result: 0,
    };
    drive.call(number, &mut call, now)
}

/// Cuts `extent` at the multiples of `bytes`, a power of two.
pub(super) fn pieces(extent: Extent, bytes: u64) -> impl Iterator<Item = Extent> {
    extent.spans(bytes).map(move |span| Extent {
        offset: span.unit.0 * bytes + span.bytes.start as u64,
        len: span.bytes.len() as u64,
    })
}
