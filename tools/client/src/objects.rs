// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The object commands, on any channel to `ftl=object` or `ftl=nvram`.

use crate::{abi::*, Channel, Command, Descriptor, EventKind, Name};
use std::{io, time::Duration};

const PIECE: usize = FLASHBED_MAX_DATA as usize;

/// What a device knows of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Object {
    /// What it is called.
    pub id: u128,
    /// In bytes.
    pub size: u64,
    /// On the device's clock.
    pub modified: Duration,
    /// The same.
    pub accessed: Duration,
}

/// The ids whose bits in `mask` are as in `bits`. The default has all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pattern {
    /// The bits that matter.
    pub mask: u128,
    /// What they are.
    pub bits: u128,
}

pub(crate) fn id_of(unit: &Descriptor) -> u128 {
    (u128::from(unit.name.stamp) << 64) | u128::from(unit.name.address)
}

fn word(bytes: &[u8], index: usize) -> u64 {
    bytes[8 * index..]
        .first_chunk()
        .map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

impl From<&Descriptor> for Object {
    fn from(unit: &Descriptor) -> Self {
        let time = |index| Duration::from_nanos(word(&unit.metadata.0, index));
        Self {
            id: id_of(unit),
            size: unit.ticket,
            modified: time(0),
            accessed: time(1),
        }
    }
}

impl Command {
    /// Any command on one object, without data.
    pub fn on_object(subtype: u32, id: u128) -> Self {
        Self::on_units(
            subtype,
            vec![Descriptor {
                name: Name {
                    address: id as u64,
                    stamp: (id >> 64) as u64,
                },
                ..Descriptor::default()
            }],
        )
    }

    fn matching(mut self, Pattern { mask, bits }: Pattern) -> Self {
        self.units[0].metadata.0[16..]
            .copy_from_slice([mask, bits].map(u128::to_le_bytes).as_flattened());
        self
    }
}

/// Runs a command that gives up to `len` bytes, and returns them with its unit.
pub(crate) fn take<C: Channel + ?Sized>(
    channel: &mut C,
    command: Command,
    len: usize,
) -> io::Result<(Vec<u8>, Descriptor)> {
    let mut done = channel.run(command.with_data(vec![0; len]))?;
    done.command.data.truncate(done.result as usize);
    Ok((done.command.data, done.command.units[0]))
}

/// A change is durable after the next [`Objects::flush`]. A missing object gives `ENOENT`.
pub trait Objects: Channel {
    /// The limits of the store, and its free space.
    fn properties(&mut self) -> io::Result<flashbed_properties> {
        let (bytes, _) = take(
            self,
            Command::on_object(FLASHBED_OBJECT_PUBLISH, 0),
            size_of::<flashbed_properties>(),
        )?;
        let [capacity, free_bytes, max_size, max_attributes, operations, events] =
            std::array::from_fn(|index| word(&bytes, index));
        Ok(flashbed_properties {
            capacity,
            free_bytes,
            max_size,
            max_attributes,
            operations,
            events,
        })
    }

    /// Has the device raise these `kinds` of event, in place of any before, for all channels that take events.
    fn watch(&mut self, kinds: &[EventKind], pattern: Pattern) -> io::Result<()> {
        let kinds = kinds
            .iter()
            .fold(0, |bits, &kind| bits | (1 << kind as u64));
        self.run(
            Command::on_object(FLASHBED_OBJECT_SUBSCRIBE, 0)
                .matching(pattern)
                .with_argument(kinds),
        )
        .map(drop)
    }

    /// In the order of their ids.
    fn list_objects(&mut self, pattern: Pattern) -> io::Result<Vec<Object>> {
        let (mut command, mut found) = (
            Command::on_object(FLASHBED_OBJECT_LIST, 0).matching(pattern),
            Vec::new(),
        );
        command.count = FLASHBED_MAX_UNITS;
        command
            .units
            .resize(FLASHBED_MAX_UNITS as usize, Descriptor::default());
        loop {
            let listed = self.run(command)?;
            found.extend(
                listed.command.units[1..listed.done as usize]
                    .iter()
                    .map(Object::from),
            );
            if listed.result == 0 {
                return Ok(found);
            }
            command = listed.command;
        }
    }

    /// Up to `len` bytes from `offset` on, and fewer where the object ends.
    fn read_object(&mut self, id: u128, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut data = Vec::new();
        loop {
            let (read, wanted) = (
                Command::on_object(FLASHBED_OBJECT_READ, id).at(offset + data.len() as u64),
                PIECE.min(len - data.len()),
            );
            let (piece, _) = take(self, read, wanted)?;
            data.extend_from_slice(&piece);
            if piece.len() < wanted || data.len() == len {
                return Ok(data);
            }
        }
    }

    /// Writes up to 1 MiB, all or nothing, and makes the object if need be. With `truncates` it then ends where
    /// `data` does.
    fn write_object(
        &mut self,
        id: u128,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> io::Result<Object> {
        let write = Command::on_object(FLASHBED_OBJECT_WRITE, id)
            .at(offset)
            .with_data(data.into());
        Ok(Object::from(
            &self
                .run(write.with_argument((u32::from(truncates) * FLASHBED_TRUNCATE).into()))?
                .command
                .units[0],
        ))
    }

    /// Deletes one.
    fn delete_object(&mut self, id: u128) -> io::Result<()> {
        self.run(Command::on_object(FLASHBED_OBJECT_DELETE, id))
            .map(drop)
    }

    /// What the device knows of an object, and its attributes.
    fn object_attributes(&mut self, id: u128) -> io::Result<(Object, Vec<u8>)> {
        let (bytes, unit) = take(
            self,
            Command::on_object(FLASHBED_OBJECT_GET_ATTRIBUTES, id),
            FLASHBED_MAX_ATTRIBUTES as usize,
        )?;
        Ok((Object::from(&unit), bytes))
    }

    /// Replaces them with up to 256 bytes, and makes the object if need be.
    fn set_object_attributes(&mut self, id: u128, attributes: &[u8]) -> io::Result<()> {
        self.run(
            Command::on_object(FLASHBED_OBJECT_SET_ATTRIBUTES, id).with_data(attributes.into()),
        )
        .map(drop)
    }

    /// Has the device check a whole object against its parity, and repair it.
    fn scrub(&mut self, id: u128) -> io::Result<()> {
        let (command, mut cursor) = (
            Command::on_object(FLASHBED_OBJECT_EXECUTE, id).with_argument(FLASHBED_SCRUB.into()),
            0,
        );
        while let next @ 1.. = self.run(command.clone().at(cursor))?.result {
            cursor = next;
        }
        Ok(())
    }

    /// Makes all changes so far durable.
    fn flush(&mut self) -> io::Result<()> {
        self.run(Command::new(FLASHBED_FLUSH, 0, 0)).map(drop)
    }
}

impl<C: Channel + ?Sized> Objects for C {}
