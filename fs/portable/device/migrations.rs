// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The units that the device has moved, from the upcall to the acknowledgement.
//!
//! The volume looks at each migration, changes the pointer, and commits. Only then is it acknowledged.

use super::{Command, Device, MAX_UNITS};
use crate::{
    home::{abi::*, posix, Descriptor, Fallible, Name, NoFail, Vec},
    portable::{
        collections::{collect, copy_of},
        Result,
    },
};

/// A unit that the device has moved.
pub(super) struct Migration {
    unit: Descriptor,
    stage: Stage,
    is_acknowledged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Announced,
    /// The running transaction has the new name.
    Stored,
    /// No pointer has the unit. If it is ours, the next commit frees it.
    Unwanted,
}

impl Device {
    /// Asks for the pending migrations, with those that an earlier mount left, and all later ones.
    pub(crate) fn subscribe(&mut self) -> Result {
        if self.is_nameless() {
            self.link.subscribe()?;
            self.is_subscribed = true;
        }
        Ok(())
    }

    pub(super) fn receive(&mut self) -> Result {
        // A device that is open only for reading refuses to be asked.
        if !self.is_subscribed {
            return Ok(());
        }
        loop {
            // Each is delivered only once, so the room for it comes first.
            self.migrations.make_room()?;
            let Some(unit) = self.link.receive()? else {
                return Ok(());
            };
            let migration = Migration {
                unit,
                stage: Stage::Announced,
                is_acknowledged: false,
            };
            self.migrations.insert(unit.name.stamp, migration)?;
        }
    }

    /// Pointers may lag behind an early acknowledgement.
    pub(crate) fn latest(&self, name: Name) -> Name {
        self.migration(name.stamp).map_or(name, |unit| unit.name)
    }

    /// Gives the units that `command` has yet to deal with their latest names.
    pub(super) fn rename(&self, command: &mut Command) {
        if !self.migrations.is_empty() {
            for unit in command.units.iter_mut().skip(command.done as usize) {
                unit.name = self.latest(unit.name);
            }
        }
    }

    /// For a unit that has been overwritten or freed.
    pub(crate) fn forget(&mut self, stamp: u64) {
        self.migrations.remove(stamp);
    }

    /// The stamps of the moved units that the volume has not looked at.
    pub(crate) fn announced(&mut self) -> Result<Vec<u64>> {
        self.receive()?;
        self.migrations
            .keys_of(|migration| migration.stage == Stage::Announced)
    }

    /// The unit with its new name, unless it has been overwritten or freed since.
    pub(crate) fn migration(&self, stamp: u64) -> Option<Descriptor> {
        self.migrations.get(stamp).map(|migration| migration.unit)
    }

    /// Notes that the volume has looked at a migration, and whether it has stored the new name.
    pub(crate) fn settle(&mut self, stamp: u64, is_stored: bool) {
        if let Some(migration) = self.migrations.get_mut(stamp) {
            migration.stage = if is_stored {
                Stage::Stored
            } else {
                Stage::Unwanted
            };
        }
    }

    pub(crate) fn migrations(&self) -> usize {
        self.migrations.len()
    }

    /// Whether a pointer may have a name that an early acknowledgement has ended.
    pub(crate) fn has_ended_names(&self) -> bool {
        self.migrations
            .iter()
            .any(|(_, migration)| migration.is_acknowledged)
    }

    /// For after a commit and its frees.
    pub(crate) fn acknowledge_stored(&mut self) -> Result {
        if self.migrations.is_empty() {
            return Ok(());
        }
        self.acknowledge(|stage| stage == Stage::Stored)?;
        self.migrations
            .retain(|_, migration| migration.stage == Stage::Announced);
        Ok(())
    }

    /// The way out when `cleaning=migrate` has filled the remap table, so that not even the journal
    /// can be written. After a crash, the listing shows where these units went. Returns whether there
    /// were any.
    pub(super) fn acknowledge_early(&mut self) -> Result<bool> {
        let _no_fail = NoFail::enter();
        // A command in flight may have one of the names that this ends.
        self.link.wait();
        self.receive()?;
        self.acknowledge(|_| true)
    }

    fn acknowledge(&mut self, is_due: fn(Stage) -> bool) -> Result<bool> {
        let is_wanted =
            |migration: &Migration| is_due(migration.stage) && !migration.is_acknowledged;
        let mut units = Vec::new();
        for stamp in self.migrations.keys_of(is_wanted)? {
            if let Some(migration) = self.migrations.get_mut(stamp) {
                units.try_push(migration.unit)?;
                migration.is_acknowledged = true;
            }
        }
        let mut batches = collect(units.chunks(MAX_UNITS))?;
        while let Some(batch) = batches.pop() {
            let mut command = Command::on_units(FLASHBED_ACKNOWLEDGE, copy_of(batch)?);
            self.execute(&mut command)?;
            match command.errno {
                // One that has just been overwritten spoils its batch.
                posix::ENOENT if batch.len() > 1 => {
                    let (front, back) = batch.split_at(batch.len().div_ceil(2));
                    batches.try_append(&[front, back])?;
                }
                posix::ENOENT => {}
                _ => command.status()?,
            }
        }
        Ok(!units.is_empty())
    }
}
