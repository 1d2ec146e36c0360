// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The inode table and its bitmap, both of them trees, and the end of an inode's life.

use super::Volume;
use crate::{
    home::{self, posix, Fallible, IntoBytes, NoFail, Vec},
    portable::{
        error::{damaged, require},
        format::{
            bitmap::{self, BITS, EMPTY},
            Inode, InodeNumber, Kind, Slot, BITMAP, BLOCK, INODES_PER_BLOCK, ROOT, TABLE,
        },
        tree::{table_place, Blocks, Slots},
        Error, Hooks, Result,
    },
};
use zerocopy::FromZeros;

impl Volume {
    /// The inode `number`, which may be free, if the table has its block.
    pub(crate) fn find_slot(&mut self, number: InodeNumber) -> Result<Option<(&Slot, Blocks)>> {
        let (label, slot) = table_place(number);
        Ok(match Blocks::OF_TABLE.find(&mut self.store, label)? {
            Some(home) if number != TABLE && number != BITMAP => {
                let slots = self.store.read(home, label)?.get::<Slots>();
                Some((
                    &slots[slot],
                    Blocks {
                        owner: number,
                        home,
                    },
                ))
            }
            _ => None,
        })
    }

    /// The inode `number`, which may be free.
    pub(crate) fn slot(&mut self, number: InodeNumber) -> Result<Inode> {
        let found = self.find_slot(number)?;
        Ok(found.map_or_else(Inode::new_zeroed, |(slot, _)| slot.inode))
    }

    /// An inode that is in use, and its tree.
    pub(crate) fn open_inode(&mut self, number: InodeNumber) -> Result<(Inode, Blocks)> {
        match self.find_slot(number)? {
            Some((slot, blocks)) if slot.inode.is_sound() => Ok((slot.inode, blocks)),
            Some((slot, _)) if slot.inode.mode != 0 => {
                Err(damaged!("inode {number} has no valid type or size"))
            }
            _ => Err(Error::Refused(posix::ESTALE)),
        }
    }

    pub(crate) fn inode(&mut self, number: InodeNumber) -> Result<Inode> {
        self.open_inode(number).map(|(inode, _)| inode)
    }

    /// The inode of a file's tree, to change.
    pub(crate) fn modify_inode(&mut self, blocks: Blocks) -> Result<&mut Inode> {
        let (label, slot) = table_place(blocks.owner);
        let start = slot * size_of::<Slot>();
        let block =
            self.store
                .modify_part(blocks.home, label, start..start + size_of::<Inode>())?;
        Ok(&mut block.get_mut::<Slots>()[slot].inode)
    }

    /// The same by its number.
    pub(crate) fn update(&mut self, number: InodeNumber) -> Result<&mut Inode> {
        let (_, blocks) = self.open_inode(number)?;
        self.modify_inode(blocks)
    }

    /// Stores an inode with an empty tree. A block of the table exists only while one of its inodes does.
    pub(crate) fn replace_inode(&mut self, number: InodeNumber, inode: &Inode) -> Result {
        let (label, slot) = table_place(number);
        let home = Blocks::OF_TABLE.find_or_add(&mut self.store, label)?;
        let start = slot * size_of::<Slot>();
        let block = self
            .store
            .modify_part(home, label, start..start + size_of::<Slot>())?;
        let slots = block.get_mut::<Slots>();
        slots[slot].inode = *inode;
        slots[slot].tree.as_mut_bytes().fill(0);
        if slots.iter().all(|slot| slot.inode.mode == 0) {
            Blocks::OF_TABLE.remove(&mut self.store, label.index)?;
        }
        Ok(())
    }

    /// The tree of a file, of the inode table or of its bitmap. A free inode has none.
    pub(crate) fn blocks_of(&mut self, owner: InodeNumber) -> Result<Option<Blocks>> {
        Ok(match owner {
            TABLE => Some(Blocks::OF_TABLE),
            BITMAP => Some(Blocks::OF_BITMAP),
            _ => self
                .find_slot(owner)?
                .filter(|(slot, _)| slot.inode.mode != 0)
                .map(|(_, blocks)| blocks),
        })
    }

    pub(crate) fn all_inodes(&mut self) -> Result<Vec<InodeNumber>> {
        let mut numbers = Vec::new();
        while let Some(number) = self.inode_after(numbers.last().copied().unwrap_or(0))? {
            numbers.try_push(number)?;
        }
        Ok(numbers)
    }

    /// The first inode in use after `number`.
    pub(crate) fn inode_after(&mut self, mut number: InodeNumber) -> Result<Option<InodeNumber>> {
        self.store.trim_cache();
        while number < BITMAP - 1 {
            home::relax();
            let block = Blocks::OF_TABLE.next(&mut self.store, table_place(number + 1).0.index)?;
            let Some(first) = block
                .and_then(|(index, _)| InodeNumber::try_from(index * INODES_PER_BLOCK as u64).ok())
            else {
                break;
            };
            number = first.max(number + 1);
            if self.slot(number)?.mode != 0 {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    fn mark_inode(&mut self, number: InodeNumber, is_used: bool) -> Result {
        let (label, bit) = (
            Kind::InodeBitmap.of(BITMAP, u64::from(number) / BITS),
            u64::from(number) % BITS,
        );
        let home = Blocks::OF_BITMAP.find_or_add(&mut self.store, label)?;
        let block = self.store.modify_part(home, label, bitmap::byte_of(bit))?;
        bitmap::set(&mut block.body, bit, is_used);
        self.inodes_used_below = self.inodes_used_below.min(number);
        Ok(())
    }

    fn lowest_free_inode(&mut self) -> Result<InodeNumber> {
        let (lowest, mut index) = (u64::from(self.inodes_used_below.max(ROOT)), 0);
        loop {
            let label = Kind::InodeBitmap.of(BITMAP, index);
            let bits = match Blocks::OF_BITMAP.find(&mut self.store, label)? {
                Some(home) => &self.store.read(home, label)?.body,
                None => &EMPTY,
            };
            if let Some(bit) =
                bitmap::first_clear(bits, &EMPTY, lowest.saturating_sub(index * BITS))
            {
                let number = index * BITS + bit;
                require(number < BITMAP.into(), posix::ENOSPC)?;
                self.inodes_used_below = number as InodeNumber;
                return Ok(number as InodeNumber);
            }
            index += 1;
            home::relax();
        }
    }

    /// Stores `inode` under a new number, and with a new generation.
    pub(crate) fn add_inode(&mut self, mut inode: Inode) -> Result<InodeNumber> {
        let number = self.lowest_free_inode()?;
        if self.slot(number)?.mode != 0 {
            return Err(damaged!("inode {number} is in use, and marked as free"));
        }
        self.mark_inode(number, true)?;
        let summary = &mut *self.store.summary;
        inode.generation = summary.generation;
        summary.generation = summary.generation.get().wrapping_add(1).into();
        summary.inodes = summary.inodes.get().saturating_add(1).into();
        self.replace_inode(number, &inode).map(|()| number)
    }

    /// From now on an inode outlives its last link, until [`Volume::delete`].
    pub(crate) fn keep_orphans(&mut self) {
        self.kept_orphans.get_or_insert(0);
    }

    /// Deletes an inode if it has no link.
    pub(crate) fn delete(&mut self, number: InodeNumber) -> Result {
        let _no_fail = NoFail::enter();
        if number != ROOT && self.delete_if_unused(number)? {
            self.kept_orphans = self.kept_orphans.map(|count| count.saturating_sub(1));
        }
        Ok(())
    }

    /// For after an inode has lost a name. That has happened, so lack of memory must not fail it.
    pub(super) fn note_unlinked(&mut self, number: InodeNumber) -> Result {
        let _no_fail = NoFail::enter();
        match self.kept_orphans {
            Some(count) => {
                self.kept_orphans = Some(count + u64::from(self.inode(number)?.links == 0))
            }
            None => _ = self.delete_if_unused(number)?,
        }
        Ok(())
    }

    /// Returns whether it did.
    pub(crate) fn delete_if_unused(&mut self, number: InodeNumber) -> Result<bool> {
        if self.store.extras.is_pinned(number) || self.inode(number)?.links != 0 {
            return Ok(false);
        }
        // An orphan must not be left on a volume that is then marked as clean.
        self.or_abort(|volume| {
            volume.remove_blocks(number, 0..u64::MAX)?;
            volume.directories.remove(number.into());
            volume.store.extras.note_deleted(number);
            volume.step(|volume| {
                volume.mark_inode(number, false)?;
                volume.store.summary.inodes =
                    volume.store.summary.inodes.get().saturating_sub(1).into();
                volume.replace_inode(number, &Inode::new_zeroed())
            })
        })?;
        Ok(true)
    }

    /// Deletes the orphans, and ends the truncations, that a crash has left. Returns how many.
    pub(crate) fn finish_removals(&mut self) -> Result<u64> {
        let (mut finished, mut last) = (0, 0);
        while let Some(number) = self.inode_after(last)? {
            let inode = self.inode(number)?;
            let past_the_end = inode.size.get().div_ceil(BLOCK as u64)..u64::MAX;
            if self.delete_if_unused(number)?
                || (inode.is_regular() && self.remove_blocks(number, past_the_end)?)
            {
                finished += 1;
            }
            last = number;
        }
        Ok(finished)
    }
}
