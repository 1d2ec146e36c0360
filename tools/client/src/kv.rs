// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=muninn`, on any channel.

use crate::{abi::*, objects::take, Channel, Command, Descriptor};
use std::io;

/// Which value of a key. The default is the present one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    /// A snapshot, or 0 for the present.
    pub snapshot: u64,
    /// How many changes before that, of those that no merge has dropped.
    pub back: u64,
}

impl Command {
    /// Any command on one key, without data. The device refuses a key that is too long.
    pub fn on_key(subtype: u32, key: &[u8]) -> Self {
        let mut unit = Descriptor::default();
        unit.name.stamp = key.len() as u64;
        unit.metadata
            .0
            .iter_mut()
            .zip(key)
            .for_each(|(slot, &byte)| *slot = byte);
        Self::on_units(subtype, vec![unit])
    }
}

fn manage<C: Channel + ?Sized>(channel: &mut C, subtype: u32, address: u64) -> io::Result<u64> {
    Ok(channel.run(Command::new(subtype, address, 1))?.result)
}

/// A change is durable when it returns, and gives its version. A missing key gives `ENOENT`, and a
/// version that is no snapshot `ESTALE`.
pub trait KeyValue: Channel {
    /// Stores a value of up to one unit, under a key of 1 to 48 bytes.
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<u64> {
        Ok(self
            .run(Command::on_key(FLASHBED_KV_PUT, key).with_data(value.into()))?
            .result)
    }

    /// A value, with the version that stored it.
    fn get(
        &mut self,
        key: &[u8],
        Version { snapshot, back }: Version,
    ) -> io::Result<(Vec<u8>, u64)> {
        let (get, len) = (
            Command::on_key(FLASHBED_KV_GET, key)
                .at(snapshot)
                .with_argument(back),
            self.info().unit_bytes,
        );
        take(self, get, len).map(|(value, unit)| (value, unit.name.address))
    }

    /// Deletes a key. Its history and its snapshots stay.
    fn delete(&mut self, key: &[u8]) -> io::Result<u64> {
        Ok(self.run(Command::on_key(FLASHBED_KV_DELETE, key))?.result)
    }

    /// Stores again what a key had so many changes `back`.
    fn undo(&mut self, key: &[u8], back: u64) -> io::Result<u64> {
        Ok(self
            .run(Command::on_key(FLASHBED_KV_UNDO, key).with_argument(back))?
            .result)
    }

    /// Keeps the present value of every key and block until the snapshot is dropped.
    fn snapshot(&mut self) -> io::Result<u64> {
        manage(self, FLASHBED_KV_SNAPSHOT, 0)
    }

    /// From the oldest on.
    fn snapshots(&mut self) -> io::Result<Vec<u64>> {
        let mut found = Vec::new();
        while let next @ 1.. = manage(
            self,
            FLASHBED_KV_NEXT_SNAPSHOT,
            found.last().copied().unwrap_or(0),
        )? {
            found.push(next);
        }
        Ok(found)
    }

    /// Takes every key and block back to a snapshot, and drops the later ones.
    fn roll_back(&mut self, snapshot: u64) -> io::Result<()> {
        manage(self, FLASHBED_KV_ROLL_BACK, snapshot).map(drop)
    }

    /// Lets merges free what only this snapshot needs.
    fn drop_snapshot(&mut self, snapshot: u64) -> io::Result<()> {
        manage(self, FLASHBED_KV_DROP_SNAPSHOT, snapshot).map(drop)
    }

    /// Drops from the flash all history that no snapshot needs.
    fn merge(&mut self) -> io::Result<()> {
        let mut cursor = 0;
        while let next @ 1.. = manage(self, FLASHBED_KV_MERGE, cursor)? {
            cursor = next;
        }
        Ok(())
    }
}

impl<C: Channel + ?Sized> KeyValue for C {}
