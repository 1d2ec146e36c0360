// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Keeping physical pointers true, as the device moves units and after a crash.

use super::{State, Volume};
use crate::{
    home::{self, Descriptor, Fallible, Name, Vec},
    portable::{
        collections::sort_by_key,
        format::{InodeNumber, Owner, Pointer},
        tree::Node,
        Result,
    },
};

/// With so many migrations in hand it is worth a commit, to make room in the device's remap table.
const MIGRATIONS_PER_COMMIT: usize = 128;

/// What had to be done for pointers and units to agree.
#[derive(Default)]
pub(crate) struct Repairs {
    /// Pointers that were given their unit's present name.
    pub(crate) repointed: u64,
    /// Units that no pointer has, and that the next commit frees.
    pub(crate) orphans: u64,
    /// The inodes with a pointer whose unit is gone. They have a hole there now.
    pub(crate) lost: Vec<InodeNumber>,
}

/// A live unit.
struct Listed {
    owner: Owner,
    name: Name,
    is_claimed: bool,
}

impl Listed {
    fn block(&self) -> (InodeNumber, u64) {
        (self.owner.inode.get(), self.owner.index.get())
    }
}

impl Volume {
    /// Stores the new names of the units that have moved. The next commit acknowledges them.
    pub(crate) fn follow_migrations(&mut self) -> Result {
        self.require_changeable()?;
        let stamps = self.store.device.announced()?;
        if !stamps.is_empty() {
            // A unit can move before its write has been finished, and so before it has a pointer.
            self.finish_all()?;
        }
        for stamp in stamps {
            let is_stored = self.step(|volume| match volume.store.device.migration(stamp) {
                Some(unit) => volume.store_new_name(unit),
                None => Ok(false),
            })?;
            self.store.device.settle(stamp, is_stored);
            home::relax();
        }
        if self.store.device.migrations() >= MIGRATIONS_PER_COMMIT {
            self.commit()?;
        }
        Ok(())
    }

    /// The unit's metadata leads to its pointer, and the stamp shows whether that still is its pointer.
    fn store_new_name(&mut self, unit: Descriptor) -> Result<bool> {
        let owner = Owner::from(unit.metadata);
        if owner.volume != self.store.layout.volume {
            return Ok(false);
        }
        let (number, index) = (owner.inode.get(), owner.index.get());
        let Some(blocks) = self
            .blocks_of(number)?
            .filter(|_| Node::root_of(number, index).is_some())
        else {
            return Ok(false);
        };
        match blocks.get(&mut self.store, index)? {
            Pointer::Physical(old) if old.stamp == unit.name.stamp => self
                .point(number, index, Pointer::Physical(unit.name))
                .map(|()| true),
            _ => Ok(false),
        }
    }

    /// Changes a pointer, and nothing else.
    fn point(&mut self, number: InodeNumber, index: u64, pointer: Pointer) -> Result {
        let (_, blocks) = self.open_inode(number)?;
        blocks.modify(&mut self.store, 0..0)?;
        blocks.set(&mut self.store, index, pointer).map(drop)
    }

    /// Holds every physical pointer against the device's listing.
    ///
    /// A crash leaves two kinds of mismatch. An overwrite ends the committed name at once, so the
    /// pointer must follow to the data that took its place. And a unit is an orphan if the commit of
    /// its pointer did not come, or the free after the commit of its removal did not.
    pub(crate) fn repair_names(&mut self) -> Result<Repairs> {
        let mut units = Vec::new();
        self.store.device.list(|unit| {
            units.try_push(Listed {
                owner: unit.metadata.into(),
                name: unit.name,
                is_claimed: false,
            })
        })?;
        sort_by_key(&mut units, |unit| (unit.block(), unit.owner.version.get()));

        let (mut repairs, mut last) = (Repairs::default(), 0);
        while let Some(number) = self.inode_after(last)? {
            if self.store.summary.named != 0 {
                self.repair_file(number, &mut units, &mut repairs)?;
            }
            last = number;
        }

        // Only now may a commit say that no unit is newer than it.
        let ours = units
            .iter()
            .filter(|unit| unit.owner.volume == self.store.layout.volume);
        let next_version = ours
            .map(|unit| unit.owner.version.get().saturating_add(1))
            .max()
            .unwrap_or(0);
        self.store.summary.version = self.store.summary.version.max(next_version.into());
        for unit in units.iter().filter(|unit| !unit.is_claimed) {
            self.store.dead.try_push(unit.name)?;
            repairs.orphans += 1;
        }
        Ok(repairs)
    }

    fn repair_file(
        &mut self,
        number: InodeNumber,
        units: &mut [Listed],
        repairs: &mut Repairs,
    ) -> Result {
        let ((inode, blocks), mut start) = (self.open_inode(number)?, 0);
        let (volume, committed) = (self.store.layout.volume, self.store.summary.version);
        while let Some((index, pointer)) = blocks.next(&mut self.store, start)? {
            home::relax();
            start = index + 1;
            let Pointer::Physical(name) = pointer else {
                continue;
            };
            let first = units.partition_point(|unit| unit.block() < (number, index));
            let of_block = units[first..]
                .iter_mut()
                .take_while(|unit| unit.block() == (number, index));
            // Any older one was given up before the last commit. Of several newer ones, the first
            // replaced this, and the others came after a truncation that was not committed.
            let successor = of_block
                .filter(|unit| {
                    unit.owner.volume == volume && unit.owner.generation == inode.generation
                })
                .find(|unit| unit.name.stamp == name.stamp || unit.owner.version >= committed);
            match successor {
                Some(successor) => {
                    successor.is_claimed = true;
                    if successor.name != name
                        && !(successor.name.stamp == name.stamp
                            && self.store.device.resolves(name)?)
                    {
                        self.step(|volume| {
                            volume.point(number, index, Pointer::Physical(successor.name))
                        })?;
                        repairs.repointed += 1;
                    }
                }
                None => {
                    if repairs.lost.last() != Some(&number) {
                        repairs.lost.try_push(number)?;
                    }
                    // Giving data up is for `fsck` to do.
                    if matches!(self.state, State::InRam) {
                        self.point(number, index, Pointer::Hole)?;
                        self.store.summary.named =
                            self.store.summary.named.get().saturating_sub(1).into();
                    }
                }
            }
        }
        Ok(())
    }
}
