// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `stat` shows, and what `chmod`, `chown` and `utimensat` change.

use super::Volume;
use crate::{
    home::{NoFail, Timestamp},
    portable::{
        format::{Inode, InodeNumber, BLOCK},
        Result,
    },
};

/// As in `stat`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    /// Its number.
    pub inode: InodeNumber,
    /// Tells it from earlier files with that number.
    pub generation: u64,
    /// Type and permissions.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// Its names. A directory also counts its own `.`, and the `..` of those in it.
    pub links: u32,
    /// Of a device file.
    pub device: u32,
    /// In bytes.
    pub size: u64,
    /// Of [`BLOCK`] bytes each, with the indirect ones.
    pub blocks: u64,
    /// The last read.
    pub accessed: Timestamp,
    /// The last change of its contents.
    pub modified: Timestamp,
    /// The last change of any kind.
    pub changed: Timestamp,
    /// Its birth.
    pub created: Timestamp,
}

/// The attributes that the VFS changes by itself.
pub(crate) struct Settable {
    pub(crate) mode: u32,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) accessed: Timestamp,
    pub(crate) modified: Timestamp,
    pub(crate) changed: Timestamp,
}

pub(crate) const PERMISSIONS: u32 = 0o7777;

impl Volume {
    /// Gives `ESTALE` if there is no such inode, as does every operation.
    pub fn attributes(&mut self, number: InodeNumber) -> Result<Attributes> {
        self.store.trim_cache();
        let (inode, blocks) = self.open_inode(number)?;
        let blocks = blocks
            .tree(&mut self.store)?
            .blocks
            .get()
            .min(self.store.layout.blocks)
            + self.reserved_blocks(number);
        Ok(Attributes {
            inode: number,
            generation: inode.generation.get(),
            mode: inode.mode.get(),
            uid: inode.uid.get(),
            gid: inode.gid.get(),
            links: inode.links.get(),
            device: inode.device.get(),
            size: if inode.is_directory() {
                blocks * BLOCK as u64
            } else {
                inode.size.get()
            },
            blocks,
            accessed: inode.accessed.into(),
            modified: inode.modified.into(),
            changed: inode.changed.into(),
            created: inode.created.into(),
        })
    }

    /// For the end of an operation. That has happened, so lack of memory must not fail it.
    pub(super) fn attributes_after(&mut self, number: InodeNumber) -> Result<Attributes> {
        let _no_fail = NoFail::enter();
        self.attributes(number)
    }

    /// Sets them just as given, except for the type in the mode.
    pub(crate) fn store_attributes(
        &mut self,
        number: InodeNumber,
        attributes: &Settable,
    ) -> Result {
        let before = self.inode(number)?;
        let after = Inode {
            mode: (before.file_type() | (attributes.mode & PERMISSIONS)).into(),
            uid: attributes.uid.into(),
            gid: attributes.gid.into(),
            accessed: attributes.accessed.into(),
            modified: attributes.modified.into(),
            changed: attributes.changed.into(),
            ..before
        };
        if after == before {
            return Ok(());
        }
        self.step(|volume| volume.update(number).map(|inode| *inode = after))
    }
}
