// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Blocks of data in RAM.
//!
//! A write takes its space at once, and waits as a *page*. Pages go out together.

use crate::{
    device::{Command, RUN},
    error::damaged,
    format::{Inode, Pointer},
    home::Page,
    tree::Blocks,
    volume::writes::Write,
    InodeNumber, Result, Volume, BLOCK,
};
use flashbed_ftl::types::Temperature;
use std::{ops::Range, sync::Arc};

/// 4 MiB.
const MAX_PAGES: usize = 1024;

impl Volume {
    pub(super) fn read_blocks(&mut self, blocks: Blocks, range: Range<u64>) -> Result<Vec<u8>> {
        let (number, mut data) = (
            blocks.owner,
            vec![0; (range.end - range.start) as usize * BLOCK],
        );
        let (mut reads, mut rooms) = (Vec::<Command>::new(), Vec::new());
        for (index, room) in range.zip(data.chunks_mut(BLOCK)) {
            if let Some(page) = self.store.extras.pages.get(&(number, index)) {
                room.copy_from_slice(&page[..]);
                continue;
            }
            let pointer = blocks.get(&mut self.store, index)?;
            if pointer == Pointer::Promised {
                return Err(damaged!(
                    "block {index} of inode {number} was never written"
                ));
            }
            let Some((subtype, address, unit)) = pointer.read(number) else {
                continue;
            };
            let fits = |last: &mut Command| {
                (last.count as usize) < RUN && last.goes_on_with(subtype, address, unit.is_some())
            };
            if !reads.last_mut().is_some_and(fits) {
                reads.push(Command::new(subtype, address, 0));
            }
            if let Some(last) = reads.last_mut() {
                last.count += 1;
                last.units.extend(unit);
            }
            rooms.push(room);
        }
        let mut reads = Result::<Vec<_>>::from_iter(reads.into_iter().map(Command::with_room))?;
        self.store.device.run(&mut reads)?;
        for (block, room) in reads
            .iter()
            .flat_map(|read| read.data.chunks(BLOCK))
            .zip(rooms)
        {
            room.copy_from_slice(block);
        }
        Ok(data)
    }

    pub(super) fn add_page(
        &mut self,
        number: InodeNumber,
        index: u64,
        page: Arc<[u8; BLOCK]>,
    ) -> Result {
        self.store.extras.pages.insert((number, index), page);
        if self.store.extras.pages.len() >= MAX_PAGES {
            self.write_back()?;
            self.follow_migrations()?;
        }
        Ok(())
    }

    fn temperature(&self, file: InodeNumber, inode: &Inode) -> Temperature {
        let is_writable = inode.mode.get() & 0o222 != 0;
        let known = self.store.extras.thermometer.as_ref();
        known.map_or(Temperature::NONE, |known| {
            known.temperature(file, is_writable)
        })
    }

    /// After a failure the pages stay, so that they can still be read.
    pub(crate) fn write_pages(&mut self) -> Result {
        if self.store.extras.pages.is_empty() {
            return Ok(());
        }
        let mut writes = Vec::new();
        for ((number, index), page) in self.store.extras.pages.clone() {
            let (inode, blocks) = self.open_inode(number)?;
            let (pointer, leaf) = blocks.descend(&mut self.store, index)?;
            let write = Write {
                number,
                generation: inode.generation,
                index,
                pointer,
                leaf,
                argument: self.temperature(number, &inode).0.into(),
            };
            writes.push((
                write,
                Page {
                    data: page,
                    outcome: None,
                },
            ));
        }
        // As a kernel's elevator would. Nameless pages stay in the order of their files.
        writes.sort_by_key(|(write, _)| write.pointer.address());
        let mut batch = self.begin_batch(RUN, usize::MAX);
        for (write, page) in writes {
            self.gather(&mut batch, write, page);
        }
        self.send(&mut batch);
        self.finish_all()?;
        self.require_changeable()?;
        self.store.extras.pages.clear();
        Ok(())
    }
}
