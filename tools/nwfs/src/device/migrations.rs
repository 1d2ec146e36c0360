// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The units that the device has moved, from the upcall to the acknowledgement.
//!
//! The volume looks at each migration, changes the pointer, and commits. Only then is it acknowledged.

use super::{Device, Migration, Stage};
use crate::Result;
use flashbed_client::{abi::*, Command, Descriptor, Subscription, Upcall};

impl Device {
    /// Asks for the pending migrations, with those that an earlier mount left, and all later ones.
    pub(crate) fn subscribe(&mut self) -> Result {
        if self.is_nameless() {
            self.channel.subscribe(Subscription {
                migrations: true,
                ..Subscription::default()
            })?;
            self.is_subscribed = true;
        }
        Ok(())
    }

    pub(super) fn receive(&mut self) -> Result {
        // A device that is open only for reading refuses to be asked.
        if !self.is_subscribed {
            return Ok(());
        }
        while let Some(upcall) = self.channel.receive()? {
            if let Upcall::Migration(flashbed_client::Migration { unit, .. }) = upcall {
                self.migrations.insert(
                    unit.name.stamp,
                    Migration {
                        unit,
                        stage: Stage::Announced,
                        is_acknowledged: false,
                    },
                );
            }
        }
        Ok(())
    }

    /// Gives `command` the latest names of its units. Pointers may lag behind an early acknowledgement.
    pub(super) fn rename(&self, command: &mut Command) {
        for unit in &mut command.units {
            if let Some(migration) = self.migrations.get(&unit.name.stamp) {
                unit.name = migration.unit.name;
            }
        }
    }

    /// The stamps of the moved units that the volume has not looked at.
    pub(crate) fn announced(&mut self) -> Result<Vec<u64>> {
        self.receive()?;
        let is_new = |migration: &&Migration| migration.stage == Stage::Announced;
        Ok(self
            .migrations
            .values()
            .filter(is_new)
            .map(|migration| migration.unit.name.stamp)
            .collect())
    }

    /// The unit with its new name, unless it has been overwritten or freed since.
    pub(crate) fn migration(&self, stamp: u64) -> Option<Descriptor> {
        self.migrations.get(&stamp).map(|migration| migration.unit)
    }

    /// Notes that the volume has looked at a migration, and whether it has stored the new name.
    pub(crate) fn settle(&mut self, stamp: u64, is_stored: bool) {
        if let Some(migration) = self.migrations.get_mut(&stamp) {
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

    /// For after a commit and its frees.
    pub(crate) fn acknowledge_stored(&mut self) -> Result {
        self.acknowledge(|stage| stage == Stage::Stored)?;
        self.migrations
            .retain(|_, migration| migration.stage == Stage::Announced);
        Ok(())
    }

    /// The way out when `cleaning=migrate` has filled the remap table, so that not even the journal
    /// can be written. After a crash, the listing shows where these units went. Returns whether there
    /// were any.
    pub(super) fn acknowledge_early(&mut self) -> Result<bool> {
        self.receive()?;
        self.acknowledge(|_| true)
    }

    fn acknowledge(&mut self, is_due: fn(Stage) -> bool) -> Result<bool> {
        let mut units = Vec::new();
        for migration in self.migrations.values_mut() {
            if is_due(migration.stage) && !std::mem::replace(&mut migration.is_acknowledged, true) {
                units.push(migration.unit);
            }
        }
        let mut batches = Vec::from_iter(units.chunks(FLASHBED_MAX_UNITS as usize));
        while let Some(batch) = batches.pop() {
            let completion = self
                .channel
                .execute(Command::on_units(FLASHBED_ACKNOWLEDGE, batch.into()))?;
            match completion.errno {
                // One that has just been overwritten spoils its batch.
                libc::ENOENT if batch.len() > 1 => {
                    batches.extend(batch.chunks(batch.len().div_ceil(2)))
                }
                libc::ENOENT => {}
                _ => completion.status()?,
            }
        }
        Ok(!units.is_empty())
    }
}
