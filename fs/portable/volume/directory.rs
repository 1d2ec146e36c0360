// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The entries of one directory. It is read whole at its first use, and then searched in RAM.

use super::{
    index::{Index, Place},
    Volume,
};
use crate::{
    home::{self, posix, Fallible, Vec},
    portable::{
        collections::copy_of,
        error::{damaged, require},
        format::{
            directory::{self, Record, MAX_NAME},
            Inode, InodeNumber, Kind, BLOCK, BODY,
        },
        tree::{self, Blocks},
        Error, Result,
    },
};
use core::ops::Range;

const INDEXED_DIRECTORIES: usize = 4096;
/// The positions before it are those of `.` and `..`, which are not stored.
const FIRST_POSITION: u64 = 2;

/// A name in a directory.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Any bytes but `/` and NUL.
    pub name: Vec<u8>,
    /// Its file.
    pub inode: InodeNumber,
    /// One of the `S_IF` constants.
    pub file_type: u32,
    /// Where reading goes on after it.
    pub next: u64,
}

impl Volume {
    pub(crate) fn directory(&mut self, number: InodeNumber) -> Result<(Inode, Blocks)> {
        let (inode, blocks) = self.open_inode(number)?;
        require(inode.is_directory(), posix::ENOTDIR).map(|()| (inode, blocks))
    }

    fn complete_index(&mut self, number: InodeNumber, index: &mut Index) -> Result {
        let (_, blocks) = self.directory(number)?;
        while let Some(start) = index.unread {
            let Some((at, pointer)) = blocks.next(&mut self.store, start)? else {
                index.unread = None;
                break;
            };
            let label = Kind::Directory.of(number, at);
            let block = self.store.read(tree::address(pointer, label)?, label)?;
            for record in directory::records(block) {
                let Record {
                    offset,
                    inode,
                    name,
                    ..
                } = record?;
                if !index.insert(
                    name,
                    Place {
                        block: at,
                        offset,
                        inode,
                    },
                )? {
                    return Err(damaged!("directory {number} has a name twice"));
                }
            }
            index.set_gap(at, Some(directory::widest_gap(block, 0..0)))?;
            index.unread = Some(at + 1);
            home::relax();
        }
        Ok(())
    }

    #[cold]
    fn load_index(&mut self, number: InodeNumber) -> Result {
        let mut index = self
            .directories
            .remove(number.into())
            .unwrap_or_else(Index::new);
        let outcome = self.complete_index(number, &mut index);
        // After a miss it goes on from there, or a large directory would take quadratic time.
        if outcome.is_ok() || self.store.has_missed() {
            if self.directories.len() >= INDEXED_DIRECTORIES {
                self.directories.clear();
            }
            self.directories.add(number.into(), index)?;
        }
        outcome
    }

    fn index(&mut self, number: InodeNumber) -> Result<&mut Index> {
        let find = |volume: &Self| {
            volume
                .directories
                .position(number.into(), |index| index.unread.is_none())
        };
        let mut position = find(self);
        if position.is_none() {
            self.load_index(number)?;
            position = find(self);
        }
        let index = position.and_then(|position| self.directories.at_mut(position));
        index.ok_or(Error::Refused(posix::ESTALE))
    }

    pub(crate) fn find_entry(
        &mut self,
        number: InodeNumber,
        name: &[u8],
    ) -> Result<Option<InodeNumber>> {
        require(name.len() <= MAX_NAME, posix::ENAMETOOLONG)?;
        Ok(self.index(number)?.get(name).map(|place| place.inode))
    }

    pub(super) fn is_empty_directory(&mut self, number: InodeNumber) -> Result<bool> {
        Ok(self.index(number)?.is_empty())
    }

    /// Makes `name` lead to `target`. If the name is there already, that needs no space.
    pub(crate) fn set_entry(
        &mut self,
        number: InodeNumber,
        name: &[u8],
        target: InodeNumber,
    ) -> Result {
        require(name.len() <= MAX_NAME, posix::ENAMETOOLONG)?;
        require(directory::is_name(name), posix::EINVAL)?;
        let (file_type, index) = (self.inode(target)?.file_type(), self.index(number)?);
        let (block, offset) = match index.get(name) {
            Some(place) => (place.block, place.offset),
            None => index.room(directory::size(name.len())),
        };
        let record = Record {
            offset,
            inode: target,
            file_type,
            name,
        };
        let mut free = index.gap(block).unwrap_or(0..BODY);
        if free.start == offset {
            free.start = record.span().end;
        }
        let (label, (_, blocks)) = (Kind::Directory.of(number, block), self.open_inode(number)?);
        let home = blocks.find_or_add(&mut self.store, label)?;
        let contents = self.store.modify_part(home, label, record.span())?;
        record.write(contents);
        let gap = directory::widest_gap(contents, free);
        self.modify_inode(blocks)?.touch();
        let index = self.index(number)?;
        index.insert(
            name,
            Place {
                block,
                offset,
                inode: target,
            },
        )?;
        index.set_gap(block, Some(gap))
    }

    pub(super) fn remove_entry(&mut self, number: InodeNumber, name: &[u8]) -> Result {
        let index = self.index(number)?;
        let Place { block, offset, .. } = index.get(name).ok_or(Error::Refused(posix::ENOENT))?;
        let (span, free) = (
            offset..offset + directory::size(name.len()),
            index.gap(block),
        );
        let gap = self.erase_record(number, block, span, free.unwrap_or(0..0))?;
        let index = self.index(number)?;
        index.remove(name);
        index.set_gap(block, gap)
    }

    /// Returns the block's widest gap, or nothing if it was its last record, so that it is freed.
    /// The bytes in `free` are known to have no record.
    pub(crate) fn erase_record(
        &mut self,
        number: InodeNumber,
        block: u64,
        span: Range<usize>,
        free: Range<usize>,
    ) -> Result<Option<Range<usize>>> {
        let (label, (_, blocks)) = (Kind::Directory.of(number, block), self.open_inode(number)?);
        let home = blocks.find_or_add(&mut self.store, label)?;
        let contents = self.store.modify_part(home, label, span.clone())?;
        contents.body[span].fill(0);
        let gap = directory::widest_gap(contents, free);
        self.modify_inode(blocks)?.touch();
        if gap.len() == BODY {
            return blocks.remove(&mut self.store, block).map(|()| None);
        }
        Ok(Some(gap))
    }

    /// Some entries from `position` on, which is 0 or an entry's `next`. None at the end.
    pub fn read_directory(&mut self, number: InodeNumber, position: u64) -> Result<Vec<Entry>> {
        let ((inode, blocks), mut entries) = (self.directory(number)?, Vec::new());
        for (name, inode, next) in [(".", number, 1), ("..", inode.parent.get(), 2)] {
            if next > position {
                let (name, file_type) = (copy_of(name.as_bytes())?, posix::S_IFDIR);
                entries.try_push(Entry {
                    name,
                    inode,
                    file_type,
                    next,
                })?;
            }
        }
        let mut start = position.saturating_sub(FIRST_POSITION) / BLOCK as u64;
        while let Some((at, pointer)) = blocks.next(&mut self.store, start)? {
            let label = Kind::Directory.of(number, at);
            for record in
                directory::records(self.store.read(tree::address(pointer, label)?, label)?)
            {
                let Record {
                    offset,
                    inode,
                    file_type,
                    name,
                } = record?;
                let next = FIRST_POSITION + at * BLOCK as u64 + offset as u64 + 1;
                if next > position {
                    entries.try_push(Entry {
                        name: copy_of(name)?,
                        inode,
                        file_type,
                        next,
                    })?;
                }
            }
            if !entries.is_empty() {
                break;
            }
            start = at + 1;
            home::relax();
        }
        Ok(entries)
    }
}
