// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The inode table and its bitmap, both of them trees, and the end of an inode's life.

use super::Volume;
use crate::{
    error::{damaged, require},
    format::{
        bitmap::{self, BITS, EMPTY},
        Inode, InodeNumber, Kind, Label, Tree, BITMAP, BLOCK, INODES_PER_BLOCK, TABLE,
    },
    Result,
};
use zerocopy::FromZeros;

pub(crate) type Inodes = [Inode; INODES_PER_BLOCK];

pub(crate) fn table_place(number: InodeNumber) -> (Label, usize) {
    (
        Kind::Inodes.of(TABLE, u64::from(number) / INODES_PER_BLOCK as u64),
        number as usize % INODES_PER_BLOCK,
    )
}

impl Volume {
    /// The inode `number`, which may be free.
    pub(crate) fn slot(&mut self, number: InodeNumber) -> Result<Inode> {
        let ((label, slot), table) = (table_place(number), self.store.summary.inode_table);
        match table.find(&mut self.store, label)? {
            Some(home) if number != TABLE && number != BITMAP => {
                Ok(self.store.read(home, label)?.get::<Inodes>()[slot])
            }
            _ => Ok(Inode::new_zeroed()),
        }
    }

    pub(crate) fn inode(&mut self, number: InodeNumber) -> Result<Inode> {
        let inode = self.slot(number)?;
        require(inode.mode != 0, libc::ESTALE)?;
        inode
            .is_sound()
            .then_some(inode)
            .ok_or_else(|| damaged!("inode {number} has no valid type or size"))
    }

    /// Stores an inode. A block of the table exists only while one of its inodes does.
    pub(crate) fn put(&mut self, number: InodeNumber, inode: &Inode) -> Result {
        let ((label, slot), mut table) = (table_place(number), self.store.summary.inode_table);
        let home = table.find_or_add(&mut self.store, label)?;
        let inodes = self.store.modify(home, label)?.get_mut::<Inodes>();
        inodes[slot] = *inode;
        if inodes.iter().all(|inode| inode.mode == 0) {
            table.remove(&mut self.store, TABLE, label.index)?;
        }
        self.store.summary.inode_table = table;
        Ok(())
    }

    /// Lets `change` alter an inode, and stores it.
    pub(crate) fn update<T>(
        &mut self,
        number: InodeNumber,
        change: impl FnOnce(&mut Self, &mut Inode) -> Result<T>,
    ) -> Result<T> {
        let mut inode = self.inode(number)?;
        let result = change(self, &mut inode)?;
        self.put(number, &inode).map(|()| result)
    }

    /// The tree of a file, of the inode table or of its bitmap. That of a free inode is empty.
    pub(crate) fn tree_of(&mut self, owner: InodeNumber) -> Result<Tree> {
        Ok(match owner {
            TABLE => self.store.summary.inode_table,
            BITMAP => self.store.summary.inode_bitmap,
            _ => self.slot(owner)?.tree,
        })
    }

    pub(crate) fn put_tree(&mut self, owner: InodeNumber, tree: Tree) -> Result {
        match owner {
            TABLE => self.store.summary.inode_table = tree,
            BITMAP => self.store.summary.inode_bitmap = tree,
            _ => {
                let inode = Inode {
                    tree,
                    ..self.inode(owner)?
                };
                self.put(owner, &inode)?;
            }
        }
        Ok(())
    }

    pub(crate) fn all_inodes(&mut self) -> Result<Vec<InodeNumber>> {
        let mut numbers = Vec::new();
        while let Some(number) = self.inode_after(numbers.last().copied().unwrap_or(0))? {
            numbers.push(number);
        }
        Ok(numbers)
    }

    /// The first inode in use after `number`.
    pub(crate) fn inode_after(&mut self, mut number: InodeNumber) -> Result<Option<InodeNumber>> {
        self.store.trim_cache();
        while number < BITMAP - 1 {
            let (index, table) = (
                table_place(number + 1).0.index,
                self.store.summary.inode_table,
            );
            let block = table.next(&mut self.store, TABLE, index)?;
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

    /// Returns whether the bit was otherwise.
    pub(crate) fn mark_inode(&mut self, number: InodeNumber, is_used: bool) -> Result<bool> {
        let (label, mut tree) = (
            Kind::InodeBitmap.of(BITMAP, u64::from(number) / BITS),
            self.store.summary.inode_bitmap,
        );
        let home = tree.find_or_add(&mut self.store, label)?;
        self.store.summary.inode_bitmap = tree;
        Ok(bitmap::set(
            &mut self.store.modify(home, label)?.body,
            u64::from(number) % BITS,
            is_used,
        ))
    }

    fn lowest_free_inode(&mut self) -> Result<InodeNumber> {
        let (tree, mut index) = (self.store.summary.inode_bitmap, 0);
        loop {
            let label = Kind::InodeBitmap.of(BITMAP, index);
            let bits = match tree.find(&mut self.store, label)? {
                Some(home) => &self.store.read(home, label)?.body,
                None => &EMPTY,
            };
            if let Some(bit) = bitmap::first_clear(bits, &EMPTY, u64::from(index == 0)) {
                let number = index * BITS + bit;
                return require(number < BITMAP.into(), libc::ENOSPC)
                    .map(|()| number as InodeNumber);
            }
            index += 1;
        }
    }

    /// Stores `inode` under a new number, and with a new generation.
    pub(crate) fn add_inode(&mut self, mut inode: Inode) -> Result<InodeNumber> {
        let number = self.lowest_free_inode()?;
        if self.slot(number)?.mode != 0 {
            return Err(damaged!("inode {number} is in use, and marked as free"));
        }
        self.mark_inode(number, true)?;
        let summary = &mut self.store.summary;
        inode.generation = summary.generation;
        summary.generation = summary.generation.get().wrapping_add(1).into();
        summary.inodes = summary.inodes.get().saturating_add(1).into();
        self.put(number, &inode).map(|()| number)
    }

    /// Keeps an inode from being deleted, even if it loses its last link.
    pub fn pin(&mut self, number: InodeNumber) {
        *self.pins.entry(number).or_default() += 1;
    }

    /// Takes back `count` pins.
    pub fn unpin(&mut self, number: InodeNumber, count: u64) -> Result {
        match self.pins.remove(&number) {
            Some(pins) if pins > count => drop(self.pins.insert(number, pins - count)),
            Some(_) => drop(self.delete_if_unused(number)?),
            None => {}
        }
        Ok(())
    }

    /// Returns whether it did.
    pub(crate) fn delete_if_unused(&mut self, number: InodeNumber) -> Result<bool> {
        if self.pins.contains_key(&number) || self.inode(number)?.links != 0 {
            return Ok(false);
        }
        // An orphan must not be left on a volume that is then marked as clean.
        self.or_abort(|volume| {
            volume.remove_blocks(number, 0..u64::MAX)?;
            volume.directories.remove(&number);
            volume.observe(|thermometer| thermometer.forget(number));
            volume.step(|volume| {
                volume.mark_inode(number, false)?;
                volume.store.summary.inodes =
                    volume.store.summary.inodes.get().saturating_sub(1).into();
                volume.put(number, &Inode::new_zeroed())
            })
        })?;
        Ok(true)
    }

    /// Deletes the orphans, and ends the truncations, that a crash has left. Returns their inodes.
    pub(crate) fn finish_removals(&mut self) -> Result<Vec<InodeNumber>> {
        let (mut finished, mut last) = (Vec::new(), 0);
        while let Some(number) = self.inode_after(last)? {
            let inode = self.inode(number)?;
            let past_the_end = inode.size.get().div_ceil(BLOCK as u64)..u64::MAX;
            if self.delete_if_unused(number)?
                || (inode.is_regular() && self.remove_blocks(number, past_the_end)?)
            {
                finished.push(number);
            }
            last = number;
        }
        Ok(finished)
    }
}
