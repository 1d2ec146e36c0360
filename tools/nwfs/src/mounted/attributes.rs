// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Changing attributes as FUSE asks for it.

use crate::{
    format::Time,
    volume::{State, PERMISSIONS},
    Attributes, InodeNumber, Result, Volume,
};
use std::time::{Duration, SystemTime};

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

impl Attributes {
    /// The rule of `relatime`: a read is noted if it is the first after a change, and then one a day.
    pub(crate) fn is_access_due(&self) -> bool {
        const DAY: Duration = Duration::from_secs(24 * 60 * 60);
        self.accessed <= self.modified.max(self.changed)
            || self.accessed.elapsed().is_ok_and(|age| age >= DAY)
    }
}

impl Volume {
    /// Changes attributes, and returns them all.
    pub fn set_attributes(&mut self, number: InodeNumber, changes: &Changes) -> Result<Attributes> {
        if let Some(size) = changes.size {
            self.truncate(number, size)?;
        }
        self.step(|volume| {
            let inode = volume.update(number)?;
            let with_type = |mode| inode.file_type() | (mode & PERMISSIONS);
            inode.mode = changes.mode.map(with_type).map_or(inode.mode, Into::into);
            inode.uid = changes.uid.map_or(inode.uid, Into::into);
            inode.gid = changes.gid.map_or(inode.gid, Into::into);
            inode.accessed = changes.accessed.map_or(inode.accessed, Into::into);
            inode.modified = changes.modified.map_or(inode.modified, Into::into);
            inode.changed = Time::now();
            Ok(())
        })?;
        self.attributes(number)
    }

    /// Notes a read, by the rule of `relatime`: the first after a change, and then one a day.
    pub fn note_access(&mut self, number: InodeNumber) -> Result {
        if !self.attributes(number)?.is_access_due() || !matches!(self.state, State::Writable) {
            return Ok(());
        }
        self.step(|volume| {
            volume
                .update(number)
                .map(|inode| inode.accessed = Time::now())
        })
    }
}
