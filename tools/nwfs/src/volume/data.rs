// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Blocks of data on their way to and from the device.
//!
//! A write takes its space at once, and waits in RAM as a *page*. Pages go out together, and only
//! then does a nameless one get its pointer.

use super::Volume;
use crate::{
    device::{file_of, Device, RUN},
    error::damaged,
    format::{Inode, InodeNumber, Owner, Pointer, BLOCK},
    Result,
};
use flashbed_client::{abi::*, Command, Completion, Descriptor, Name};
use std::ops::Range;

/// 4 MiB.
const MAX_PAGES: usize = 1024;

/// Commands that are being gathered, each with the blocks that it is for.
struct Batch<T> {
    commands: Vec<Command>,
    blocks: Vec<Vec<T>>,
    /// That of the blocks that come next.
    argument: u64,
}

impl<T> Batch<T> {
    fn new() -> Self {
        Self {
            commands: Vec::new(),
            blocks: Vec::new(),
            argument: 0,
        }
    }

    /// Adds a block, to the last command if that can take it. It has an address or a descriptor.
    fn add(&mut self, block: T, subtype: u32, address: u64, unit: Option<Descriptor>, data: &[u8]) {
        let fits = |last: &Command| {
            last.subtype == subtype
                && last.argument == self.argument
                && (last.count as usize) < RUN
                && (unit.is_some() || last.address + u64::from(last.count) == address)
        };
        if !self.commands.last().is_some_and(fits) {
            self.commands.push(Command::new(subtype, address, 0));
            self.blocks.push(Vec::new());
        }
        if let Some((command, blocks)) = self.commands.last_mut().zip(self.blocks.last_mut()) {
            command.count += 1;
            command.argument = self.argument;
            command.units.extend(unit);
            command.data.extend(data);
            blocks.push(block);
        }
    }

    /// Gives each command's completion, with its blocks.
    fn run(self, device: &mut Device) -> Result<impl Iterator<Item = (Completion, Vec<T>)>> {
        Ok(device.run(self.commands)?.into_iter().zip(self.blocks))
    }
}

impl Volume {
    pub(super) fn read_blocks(
        &mut self,
        number: InodeNumber,
        inode: &Inode,
        blocks: Range<u64>,
    ) -> Result<Vec<u8>> {
        let (mut data, mut batch) = (
            vec![0; (blocks.end - blocks.start) as usize * BLOCK],
            Batch::new(),
        );
        for (index, room) in blocks.zip(data.chunks_mut(BLOCK)) {
            if let Some(page) = self.pages.get(&(number, index)) {
                room.copy_from_slice(&page[..]);
                continue;
            }
            match inode.tree.get(&mut self.store, number, index)? {
                Pointer::Hole => {}
                Pointer::Virtual(address) => {
                    batch.add(room, FLASHBED_VIRTUAL_READ, address, None, &[0; BLOCK])
                }
                Pointer::Direct(address) => {
                    let unit = Descriptor::in_file(address, file_of(number));
                    batch.add(room, FLASHBED_FILE_READ, 0, Some(unit), &[0; BLOCK])
                }
                Pointer::Physical(name) => batch.add(
                    room,
                    FLASHBED_PHYSICAL_READ,
                    0,
                    Some(Descriptor {
                        name,
                        ..Descriptor::default()
                    }),
                    &[0; BLOCK],
                ),
                Pointer::Promised => {
                    return Err(damaged!(
                        "block {index} of inode {number} was never written"
                    ))
                }
            }
        }
        for (completion, rooms) in batch.run(&mut self.store.device)? {
            for (block, room) in completion.command.data.chunks(BLOCK).zip(rooms) {
                room.copy_from_slice(block);
            }
        }
        Ok(data)
    }

    /// Takes the space for a page. The block that will get its name joins the transaction now, so
    /// writing back needs neither space nor room in the journal.
    pub(super) fn prepare_write(
        &mut self,
        number: InodeNumber,
        inode: &mut Inode,
        index: u64,
    ) -> Result {
        let pointer = match inode.tree.get(&mut self.store, number, index)? {
            Pointer::Virtual(_) | Pointer::Direct(_) => return Ok(()),
            Pointer::Hole => {
                let previous = inode
                    .tree
                    .get(&mut self.store, number, index.saturating_sub(1))?;
                self.store.place(inode, previous)?
            }
            named => named,
        };
        inode
            .tree
            .set(&mut self.store, number, index, pointer)
            .map(drop)
    }

    pub(super) fn add_page(
        &mut self,
        number: InodeNumber,
        index: u64,
        page: Box<[u8; BLOCK]>,
    ) -> Result {
        self.pages.insert((number, index), page);
        if self.pages.len() >= MAX_PAGES {
            self.write_back()?;
            self.follow_migrations()?;
        }
        Ok(())
    }

    pub(super) fn drop_pages(&mut self, number: InodeNumber, blocks: Range<u64>) {
        let keys = self
            .pages
            .range((number, blocks.start)..(number, blocks.end))
            .map(|(&key, _)| key);
        for key in Vec::from_iter(keys) {
            self.pages.remove(&key);
        }
    }

    pub(super) fn write_back(&mut self) -> Result {
        self.or_abort(|volume| {
            if volume.pages.is_empty() {
                Ok(())
            } else {
                volume.write_pages()
            }
        })
    }

    fn write_pages(&mut self) -> Result {
        let (mut batch, version) = (Batch::new(), self.store.summary.version);
        self.store.summary.version = version.get().saturating_add(1).into();
        let mut pages = Vec::new();
        for (number, index) in Vec::from_iter(self.pages.keys().copied()) {
            let inode = self.inode(number)?;
            pages.push((
                inode.tree.get(&mut self.store, number, index)?,
                number,
                inode.generation,
                index,
                self.temperature(number, &inode),
            ));
        }
        // As a kernel's elevator would. Nameless pages stay in the order of their files.
        pages.sort_by_key(|page| page.0.address());
        for (pointer, number, generation, index, temperature) in pages {
            batch.argument = temperature.0.into();
            let metadata =
                Owner::new(self.store.layout.volume, number, generation, index, version).into();
            let unit = |name| {
                Some(Descriptor {
                    name,
                    ticket: 0,
                    metadata,
                })
            };
            let (subtype, address, unit) = match pointer {
                Pointer::Virtual(address) if !self.store.device.is_fsdv() => {
                    (FLASHBED_VIRTUAL_WRITE, address, None)
                }
                Pointer::Virtual(address) | Pointer::Direct(address) => (
                    FLASHBED_FILE_WRITE,
                    0,
                    Some(Descriptor::in_file(address, file_of(number))),
                ),
                Pointer::Promised => (FLASHBED_NAMELESS_WRITE, 0, unit(Name::default())),
                // This ends the old name before a commit has the new: see `Volume::repair_names`.
                Pointer::Physical(old) => (FLASHBED_NAMELESS_OVERWRITE, 0, unit(old)),
                Pointer::Hole => {
                    return Err(damaged!(
                        "block {index} of inode {number} has lost its place"
                    ))
                }
            };
            batch.add(
                (number, index),
                subtype,
                address,
                unit,
                &self.pages[&(number, index)][..],
            );
        }
        for (completion, blocks) in batch.run(&mut self.store.device)? {
            if completion.command.subtype == FLASHBED_FILE_WRITE {
                continue;
            }
            for (name, (number, index)) in completion.names().into_iter().zip(blocks) {
                self.point(number, index, Pointer::Physical(name))?;
            }
        }
        self.pages.clear();
        Ok(())
    }

    /// Changes a pointer, and nothing else.
    pub(super) fn point(&mut self, number: InodeNumber, index: u64, pointer: Pointer) -> Result {
        self.update(number, |volume, inode| {
            inode
                .tree
                .set(&mut volume.store, number, index, pointer)
                .map(drop)
        })
    }
}
