// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Free space. Blocks of the heap and nameless units draw on one count, as they share the flash.

use super::{Change, Store};
use crate::{
    home::{self, posix, Extras, Fallible, Vec},
    portable::{
        error::{damaged, require},
        format::{
            bitmap::{self, Bitmap, EMPTY},
            Inode, Kind, Label, Pointer, GROUPS_PER_BLOCK,
        },
        Hooks, Placement, Result,
    },
};
use core::ops::Range;
use zerocopy::little_endian::U32;

type Counts = [U32; GROUPS_PER_BLOCK];

impl Store {
    /// With those that wait for a commit or a checkpoint.
    pub(crate) fn free_blocks(&self) -> u64 {
        self.layout
            .heap_blocks()
            .saturating_sub(self.summary.allocated.get())
            .saturating_sub(self.summary.named.get())
    }

    /// The free blocks that a commit and a checkpoint would make usable.
    pub(crate) fn reclaimable(&self) -> u64 {
        self.held.len() + (self.dead.len() + self.dropped.len()) as u64
    }

    /// The blocks that anyone can have now.
    pub(crate) fn available(&self) -> u64 {
        self.free_blocks()
            .saturating_sub(self.reclaimable() + self.reserved)
    }

    fn require_space(&self) -> Result {
        let spared = if self.spends_reserved {
            0
        } else {
            self.reserved
        };
        require(
            self.free_blocks() > self.reclaimable() + spared,
            posix::ENOSPC,
        )
    }

    /// Where the count of `group` is.
    pub(crate) fn counts_of(&self, group: u64) -> (u64, Label, usize) {
        let index = group / GROUPS_PER_BLOCK as u64;
        (
            self.layout.group_table().start + index,
            Kind::Groups.at(index),
            group as usize % GROUPS_PER_BLOCK,
        )
    }

    pub(crate) fn used_in(&mut self, group: u64) -> Result<u32> {
        let (address, label, slot) = self.counts_of(group);
        Ok(self.read(address, label)?.get::<Counts>()[slot].get())
    }

    pub(crate) fn set_used(&mut self, group: u64, used: u32) -> Result {
        let (address, label, slot) = self.counts_of(group);
        self.write(address, label, slot * size_of::<U32>(), &used.to_le_bytes())
    }

    /// The blocks of a group that are in use, and those that are held.
    pub(crate) fn bitmaps(&mut self, group: u64) -> Result<(&Bitmap, &Bitmap)> {
        // That of an unused group need never have been written.
        if self.used_in(group)? == 0 {
            return Ok((&EMPTY, self.held.group(group)));
        }
        let home = self.layout.bitmap(group);
        self.read(home, Kind::Bitmap.at(group))?;
        let used = self
            .cache
            .get(home)
            .map_or(&EMPTY, |cached| &cached.block.body);
        Ok((used, self.held.group(group)))
    }

    /// The first bit of a group, from `start` on, whose block could be allocated.
    pub(crate) fn first_free_in(&mut self, group: u64, start: u64) -> Result<Option<u64>> {
        let full_below = self.full_below.get(group).copied().unwrap_or(0);
        let (used, held) = self.bitmaps(group)?;
        let bit = bitmap::first_clear(used, held, start.max(full_below));
        if start <= full_below {
            self.full_below.insert(group, bit.unwrap_or(bitmap::BITS))?;
        }
        Ok(bit)
    }

    fn mark(&mut self, address: u64, is_used: bool) -> Result {
        let (group, bit) = self.layout.locate(address);
        let (used, home, label) = (
            self.used_in(group)?,
            self.layout.bitmap(group),
            Kind::Bitmap.at(group),
        );
        let block = if used == 0 {
            self.create(home, label)?
        } else {
            self.modify_part(home, label, bitmap::byte_of(bit))?
        };
        if !bitmap::set(&mut block.body, bit, is_used) {
            return Err(damaged!("block {address} is in use, and marked as free"));
        }
        let change = if is_used { 1 } else { -1 };
        self.summary.allocated = self
            .summary
            .allocated
            .get()
            .saturating_add_signed(change.into())
            .into();
        self.set_used(group, used.saturating_add_signed(change))
    }

    /// Takes the first free block of the heap from `goal` on, going round at the end.
    pub(crate) fn allocate(&mut self, goal: u64) -> Result<u64> {
        self.require_space()?;
        let (first, mut start) = if self.layout.heap().contains(&goal) {
            self.layout.locate(goal)
        } else {
            (0, 0)
        };
        for group in (first..self.layout.groups()).chain(0..=first) {
            let (blocks, start) = (self.layout.group(group), core::mem::take(&mut start));
            if u64::from(self.used_in(group)?) >= blocks.end - blocks.start {
                continue;
            }
            let bit = self.first_free_in(group, start)?;
            if let Some(address) = bit
                .map(|bit| blocks.start + bit)
                .filter(|address| blocks.contains(address))
            {
                return self.mark(address, true).map(|()| address);
            }
            home::relax();
        }
        Err(damaged!(
            "the summary counts free blocks, and the bitmaps have none"
        ))
    }

    /// Takes a block for metadata, and starts it. They gather at the start of the heap.
    pub(crate) fn allocate_for(&mut self, label: Label) -> Result<u64> {
        let address = self.allocate(0)?;
        self.create(address, label).map(|_| address)
    }

    /// Takes space for the block of `file` that comes after `previous`. This is all that differs
    /// between kinds of device: from here on, reading, writing and freeing go by the tag of each
    /// pointer, and one file may have both kinds.
    pub(crate) fn place(&mut self, file: &Inode, previous: Pointer) -> Result<Pointer> {
        if self.layout.placement != Placement::Ext2 {
            self.require_space()?;
            self.summary.named += 1;
            return Ok(Pointer::Promised);
        }
        let goal = match (Extras::goal(self)?, previous) {
            (Some(goal), _) => goal,
            (None, Pointer::Virtual(address)) => address + 1,
            (None, _) => {
                self.layout
                    .group(u64::from(file.parent) % self.layout.groups())
                    .start
            }
        };
        self.allocate(goal).map(Pointer::Virtual)
    }

    /// Gives up what `pointer` leads to.
    pub(crate) fn release(&mut self, pointer: Pointer) -> Result {
        match pointer {
            Pointer::Hole => return Ok(()),
            Pointer::Virtual(address) => return self.hold(address),
            Pointer::Physical(name) => self.dead.try_push(name)?,
            Pointer::Direct(address) => {
                self.forget(address)?;
                self.dropped.try_push(address)?;
            }
            Pointer::Promised => {}
        }
        self.summary.named = self.summary.named.get().saturating_sub(1).into();
        Ok(())
    }

    pub(crate) fn hold(&mut self, address: u64) -> Result {
        self.mark(address, false)?;
        self.forget(address)?;
        self.undo.note(Change::Held(address))?;
        self.held.insert(address).map(drop)
    }

    pub(crate) fn free_extents(&mut self) -> Result<Vec<Range<u64>>> {
        let mut free = Vec::new();
        for group in 0..self.layout.groups() {
            let blocks = self.layout.group(group);
            if self.used_in(group)? == 0 {
                free.try_push(blocks)?;
            } else {
                for extent in bitmap::extents(self.bitmaps(group)?.0, blocks, false) {
                    free.try_push(extent)?;
                }
            }
            home::relax();
            self.trim_cache();
        }
        Ok(free)
    }
}
