// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The entries of one directory. It is read whole at its first use, and then searched in RAM.

use super::{
    index::{Index, Place},
    Volume,
};
use crate::{
    error::{damaged, require},
    format::{
        directory::{self, Record, MAX_NAME},
        Inode, InodeNumber, Kind, BLOCK,
    },
    tree, Result,
};

use std::{collections::hash_map, ops::Range};

const INDEXED_DIRECTORIES: usize = 4096;
/// The positions before it are those of `.` and `..`, which are not stored.
const FIRST_POSITION: u64 = 2;

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    pub(crate) fn directory(&mut self, number: InodeNumber) -> Result<Inode> {
        let inode = self.inode(number)?;
        require(inode.is_directory(), libc::ENOTDIR).map(|()| inode)
    }

    fn read_index(&mut self, number: InodeNumber) -> Result<Index> {
        let (tree, mut index, mut start) = (self.directory(number)?.tree, Index::default(), 0);
        while let Some((at, pointer)) = tree.next(&mut self.store, number, start)? {
            let label = Kind::Directory.of(number, at);
            let block = self.store.read(tree::address(pointer, label)?, label)?;
            for record in directory::records(block)? {
                let place = Place {
                    block: at,
                    offset: record.offset,
                    inode: record.inode,
                };
                if index.names.insert(record.name.into(), place).is_some() {
                    return Err(damaged!("directory {number} has a name twice"));
                }
            }
            index.gaps.insert(at, directory::widest_gap(block)?);
            start = at + 1;
        }
        Ok(index)
    }

    fn index(&mut self, number: InodeNumber) -> Result<&mut Index> {
        let mut loaded = Index::default();
        if !self.directories.contains_key(&number) {
            loaded = self.read_index(number)?;
            if self.directories.len() >= INDEXED_DIRECTORIES {
                self.directories.clear();
            }
        }
        Ok(match self.directories.entry(number) {
            hash_map::Entry::Occupied(known) => known.into_mut(),
            hash_map::Entry::Vacant(slot) => slot.insert(loaded),
        })
    }

    pub(crate) fn find_entry(
        &mut self,
        number: InodeNumber,
        name: &[u8],
    ) -> Result<Option<InodeNumber>> {
        require(name.len() <= MAX_NAME, libc::ENAMETOOLONG)?;
        Ok(self.index(number)?.names.get(name).map(|place| place.inode))
    }

    pub(super) fn is_empty_directory(&mut self, number: InodeNumber) -> Result<bool> {
        Ok(self.index(number)?.names.is_empty())
    }

    /// Makes `name` lead to `target`. If the name is there already, that needs no space.
    pub(crate) fn set_entry(
        &mut self,
        number: InodeNumber,
        name: &[u8],
        target: InodeNumber,
    ) -> Result {
        require(directory::is_name(name), libc::EINVAL)?;
        let (file_type, index) = (self.inode(target)?.file_type(), self.index(number)?);
        let (block, offset) = index.names.get(name).map_or_else(
            || index.room(directory::size(name)),
            |place| (place.block, place.offset),
        );
        let gap = self.update(number, |volume, inode| {
            let label = Kind::Directory.of(number, block);
            let home = inode.tree.find_or_add(&mut volume.store, label)?;
            let contents = volume.store.modify(home, label)?;
            Record {
                offset,
                inode: target,
                file_type,
                name,
            }
            .write(contents);
            inode.touch();
            directory::widest_gap(contents)
        })?;
        let index = self.index(number)?;
        index.names.insert(
            name.into(),
            Place {
                block,
                offset,
                inode: target,
            },
        );
        index.gaps.insert(block, gap);
        Ok(())
    }

    pub(super) fn remove_entry(&mut self, number: InodeNumber, name: &[u8]) -> Result {
        let Some(&Place { block, offset, .. }) = self.index(number)?.names.get(name) else {
            return require(false, libc::ENOENT);
        };
        let gap = self.erase_record(number, block, offset..offset + directory::size(name))?;
        let index = self.index(number)?;
        index.names.remove(name);
        match gap {
            Some(gap) => index.gaps.insert(block, gap),
            None => index.gaps.remove(&block),
        };
        Ok(())
    }

    /// Returns the block's widest gap, or nothing if it was its last record, so that it is freed.
    pub(crate) fn erase_record(
        &mut self,
        number: InodeNumber,
        block: u64,
        span: Range<usize>,
    ) -> Result<Option<Range<usize>>> {
        self.update(number, |volume, inode| {
            let label = Kind::Directory.of(number, block);
            let home = inode.tree.find_or_add(&mut volume.store, label)?;
            let contents = volume.store.modify(home, label)?;
            contents.body[span].fill(0);
            inode.touch();
            if directory::records(contents)?.is_empty() {
                return inode
                    .tree
                    .remove(&mut volume.store, number, block)
                    .map(|()| None);
            }
            directory::widest_gap(contents).map(Some)
        })
    }

    /// Some entries from `position` on, which is 0 or an entry's `next`. None at the end.
    pub fn read_directory(&mut self, number: InodeNumber, position: u64) -> Result<Vec<Entry>> {
        let inode = self.directory(number)?;
        let dots = [(".", number), ("..", inode.parent.get())]
            .into_iter()
            .zip(1..);
        let mut entries = Vec::from_iter(dots.map(|((name, inode), next)| Entry {
            name: name.into(),
            inode,
            file_type: libc::S_IFDIR,
            next,
        }));
        entries.retain(|entry| entry.next > position);

        let mut start = position.saturating_sub(FIRST_POSITION) / BLOCK as u64;
        while let Some((at, pointer)) = inode.tree.next(&mut self.store, number, start)? {
            let label = Kind::Directory.of(number, at);
            let records =
                directory::records(self.store.read(tree::address(pointer, label)?, label)?)?;
            let found = records.iter().map(|record| Entry {
                name: record.name.into(),
                inode: record.inode,
                file_type: record.file_type,
                next: FIRST_POSITION + at * BLOCK as u64 + record.offset as u64 + 1,
            });
            entries.extend(found.filter(|entry| entry.next > position));
            if !entries.is_empty() {
                break;
            }
            start = at + 1;
        }
        Ok(entries)
    }
}
