// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commands, and what comes back from them.

use crate::{abi::*, Descriptor, Info, Metadata, Migration, Name};
use std::{io, time::Duration};

/// A sub-typed command, with its buffers. They come back in its [`Completion`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// Which command: one of the `FLASHBED_` numbers in [`crate::abi`].
    pub subtype: u32,
    /// The caller's own.
    pub tag: u64,
    /// The first unit, for a logical or raw command.
    pub address: u64,
    /// For the sub-type to define.
    pub argument: u64,
    /// How many units.
    pub count: u32,
    /// For a physical read or a free: whether the metadata must match too.
    pub check_metadata: bool,
    /// The transaction that it is a part of, or 0.
    pub transaction: u32,
    /// The data, or the room for it.
    pub data: Vec<u8>,
    /// One for each unit, for a nameless, raw or fsdv command.
    pub units: Vec<Descriptor>,
}

/// Too many to count are too many for the device, which says so.
fn count(len: usize) -> u32 {
    len.try_into().unwrap_or(u32::MAX)
}

fn named(names: &[Name]) -> Vec<Descriptor> {
    names
        .iter()
        .map(|&name| Descriptor {
            name,
            ..Descriptor::default()
        })
        .collect()
}

impl Command {
    /// Any command on `count` units from `address`, without data.
    pub fn new(subtype: u32, address: u64, count: u32) -> Self {
        Self {
            subtype,
            address,
            count,
            ..Self::default()
        }
    }

    /// Any command on `units`, without data.
    pub fn on_units(subtype: u32, units: Vec<Descriptor>) -> Self {
        Self {
            count: count(units.len()),
            units,
            ..Self::new(subtype, 0, 0)
        }
    }

    /// Sets the tag.
    pub fn with_tag(self, tag: u64) -> Self {
        Self { tag, ..self }
    }

    /// Sets the address.
    pub fn at(self, address: u64) -> Self {
        Self { address, ..self }
    }

    /// Sets the argument.
    pub fn with_argument(self, argument: u64) -> Self {
        Self { argument, ..self }
    }

    /// Makes it a part of the `transaction` that `FLASHBED_BEGIN` gave as its result.
    pub fn in_transaction(self, transaction: u32) -> Self {
        Self {
            transaction,
            ..self
        }
    }

    /// Sets the data.
    pub fn with_data(self, data: Vec<u8>) -> Self {
        Self { data, ..self }
    }

    /// Makes room for the data of its units.
    pub fn with_room(self, info: &Info) -> Self {
        let len = self.count.min(FLASHBED_MAX_UNITS) as usize * info.unit_bytes;
        self.with_data(vec![0; len])
    }

    /// Reads logical units.
    pub fn virtual_read(info: &Info, address: u64, count: u32) -> Self {
        Self::new(FLASHBED_VIRTUAL_READ, address, count).with_room(info)
    }

    /// Writes whole logical units.
    pub fn virtual_write(info: &Info, address: u64, data: Vec<u8>) -> Self {
        Self::new(
            FLASHBED_VIRTUAL_WRITE,
            address,
            count(data.len() / info.unit_bytes),
        )
        .with_data(data)
    }

    /// Moves the data of `count` logical units to other addresses, without copying it.
    pub fn remap(to: u64, from: u64, count: u32) -> Self {
        Self::new(FLASHBED_REMAP, to, count).with_argument(from)
    }

    /// The same, but the old addresses keep it too.
    pub fn share(to: u64, from: u64, count: u32) -> Self {
        Self::new(FLASHBED_SHARE, to, count).with_argument(from)
    }

    /// Lets no later change outlast a power cut unless all writes so far do.
    pub fn barrier() -> Self {
        Self::new(FLASHBED_BARRIER, 0, 0)
    }

    /// Takes so much modelled `time`, at most a second, for a handler's own work.
    pub fn delay(time: Duration) -> Self {
        Self::new(
            FLASHBED_DELAY,
            time.as_nanos().try_into().unwrap_or(u64::MAX),
            0,
        )
    }

    /// Writes a unit for each of `metadata`, wherever the device likes.
    pub fn nameless_write(data: Vec<u8>, metadata: &[Metadata]) -> Self {
        let units = metadata.iter().map(|&metadata| Descriptor {
            metadata,
            ..Descriptor::default()
        });
        Self::on_units(FLASHBED_NAMELESS_WRITE, units.collect()).with_data(data)
    }

    /// A nameless write that frees the old names in `units`, and takes the new metadata there.
    pub fn nameless_overwrite(data: Vec<u8>, units: Vec<Descriptor>) -> Self {
        Self::on_units(FLASHBED_NAMELESS_OVERWRITE, units).with_data(data)
    }

    /// Reads nameless units, with their metadata.
    pub fn physical_read(info: &Info, names: &[Name]) -> Self {
        Self::on_units(FLASHBED_PHYSICAL_READ, named(names)).with_room(info)
    }

    /// Frees nameless units.
    pub fn free(names: &[Name]) -> Self {
        Self::on_units(FLASHBED_FREE, named(names))
    }

    /// Says that the new names are stored, and so ends the old ones.
    pub fn acknowledge(migrations: &[Migration]) -> Self {
        Self::on_units(
            FLASHBED_ACKNOWLEDGE,
            migrations.iter().map(|migration| migration.unit).collect(),
        )
    }

    /// Lists live nameless units from `cursor`, which is 0 or the result of the list before.
    pub fn list(cursor: u64) -> Self {
        Self::on_units(
            FLASHBED_LIST,
            vec![Descriptor::default(); FLASHBED_MAX_UNITS as usize],
        )
        .at(cursor)
    }

    pub(crate) fn is_forwarded(&self) -> bool {
        (FLASHBED_FORWARDED_FIRST..=FLASHBED_FORWARDED_LAST).contains(&self.subtype)
    }
}

/// A command that has ended.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Completion {
    /// The command, with its data and units filled in.
    pub command: Command,
    /// 0, or why it failed.
    pub errno: i32,
    /// How many units were dealt with. After a failure, those stand.
    pub done: u32,
    /// For the sub-type to define.
    pub result: u64,
    /// The modelled time.
    pub latency: Duration,
    /// The part of that in which it waited for garbage collection. Only a [`Split`](crate::Split) says.
    pub gc_wait: Option<Duration>,
}

impl Completion {
    pub(crate) fn failed(command: Command, errno: i32) -> Self {
        Self {
            command,
            errno,
            ..Self::default()
        }
    }

    /// The errno as an error.
    pub fn status(&self) -> io::Result<()> {
        match self.errno {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno)),
        }
    }

    /// The names of the units that were dealt with.
    pub fn names(&self) -> Vec<Name> {
        self.command
            .units
            .iter()
            .take(self.done as usize)
            .map(|unit| unit.name)
            .collect()
    }
}
