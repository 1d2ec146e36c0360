// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `stat` shows, and what `chmod`, `chown`, `truncate` and `utimensat` change.

use super::{State, Volume};
use crate::{
    format::{InodeNumber, Time, BLOCK},
    Result,
};
use std::time::{Duration, SystemTime};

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
    pub accessed: SystemTime,
    /// The last change of its contents.
    pub modified: SystemTime,
    /// The last change of any kind.
    pub changed: SystemTime,
    /// Its birth.
    pub created: SystemTime,
}

/// The attributes to set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// Its type stays.
    pub mode: Option<u32>,
    /// The owner.
    pub uid: Option<u32>,
    /// The group.
    pub gid: Option<u32>,
    /// As [`Volume::truncate`].
    pub size: Option<u64>,
    /// The last read.
    pub accessed: Option<SystemTime>,
    /// The last change of its contents.
    pub modified: Option<SystemTime>,
}

pub(crate) const PERMISSIONS: u32 = 0o7777;

impl Attributes {
    /// The rule of `relatime`: a read is noted if it is the first after a change, and then one a day.
    pub(crate) fn is_access_due(&self) -> bool {
        const DAY: Duration = Duration::from_secs(24 * 60 * 60);
        self.accessed <= self.modified.max(self.changed)
            || self.accessed.elapsed().is_ok_and(|age| age >= DAY)
    }
}

impl Volume {
    /// Gives `ESTALE` if there is no such inode, as does every operation.
    pub fn attributes(&mut self, number: InodeNumber) -> Result<Attributes> {
        self.store.trim_cache();
        let inode = self.inode(number)?;
        let blocks = inode.tree.blocks.get().min(self.store.layout.blocks);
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

    /// Changes attributes, and returns them all.
    pub fn set_attributes(&mut self, number: InodeNumber, changes: &Changes) -> Result<Attributes> {
        if let Some(size) = changes.size {
            self.truncate(number, size)?;
        }
        self.step(|volume| {
            volume.update(number, |_, inode| {
                let with_type = |mode| inode.file_type() | (mode & PERMISSIONS);
                inode.mode = changes.mode.map(with_type).map_or(inode.mode, Into::into);
                inode.uid = changes.uid.map_or(inode.uid, Into::into);
                inode.gid = changes.gid.map_or(inode.gid, Into::into);
                inode.accessed = changes.accessed.map_or(inode.accessed, Into::into);
                inode.modified = changes.modified.map_or(inode.modified, Into::into);
                inode.changed = Time::now();
                Ok(())
            })
        })?;
        self.attributes(number)
    }

    /// Notes a read, by the rule of `relatime`: the first after a change, and then one a day.
    pub fn note_access(&mut self, number: InodeNumber) -> Result {
        if !self.attributes(number)?.is_access_due() || !matches!(self.state, State::Writable) {
            return Ok(());
        }
        self.step(|volume| {
            volume.update(number, |_, inode| {
                inode.accessed = Time::now();
                Ok(())
            })
        })
    }
}
