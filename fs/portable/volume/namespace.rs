// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on names. Each is one step, and so atomic.

use super::{attributes::PERMISSIONS, Attributes, Volume};
use crate::{
    home::{self, posix, Fallible, Vec},
    portable::{
        collections::Set,
        error::{damaged, require},
        format::{Inode, InodeNumber, Kind, Time, BODY, ROOT},
        Error, Hooks, Result,
    },
};
use zerocopy::FromZeros;

/// As in ext4.
pub(crate) const MAX_LINKS: u32 = 65_000;
/// Linux's `PATH_MAX`, less the NUL.
pub(crate) const MAX_TARGET: usize = 4095;

/// Refuses what no symbolic link can lead to.
pub(crate) fn check_target(target: &[u8]) -> Result {
    require(!target.is_empty(), posix::ENOENT)?;
    require(target.len() <= MAX_TARGET, posix::ENAMETOOLONG)
}

/// What a new file is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NewFile {
    /// Type and permissions.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group, unless the directory hands down its own.
    pub gid: u32,
    /// For a device file.
    pub device: u32,
}

impl NewFile {
    /// One of root's, of the type in `mode`.
    pub fn new(mode: u32) -> Self {
        Self {
            mode,
            uid: 0,
            gid: 0,
            device: 0,
        }
    }

    /// A regular file of root's.
    pub fn regular(permissions: u32) -> Self {
        Self::new(posix::S_IFREG | permissions)
    }

    /// A directory of root's.
    pub fn directory(permissions: u32) -> Self {
        Self::new(posix::S_IFDIR | permissions)
    }

    pub(crate) fn inode(self, parent: InodeNumber) -> Inode {
        let (mut inode, now) = (Inode::new_zeroed(), Time::now());
        (inode.mode, inode.device) = (
            (self.mode & (posix::S_IFMT | PERMISSIONS)).into(),
            self.device.into(),
        );
        (inode.uid, inode.gid, inode.parent) = (self.uid.into(), self.gid.into(), parent.into());
        (inode.accessed, inode.modified, inode.changed, inode.created) = (now, now, now, now);
        inode.links = (1 + u32::from(inode.is_directory())).into();
        inode
    }
}

/// What a rename does if the new name exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rename {
    /// Unlinks its file.
    Replace,
    /// Fails with `EEXIST`.
    NoReplace,
    /// Gives its file the old name. It must exist.
    Exchange,
}

impl Volume {
    fn existing(&mut self, directory: InodeNumber, name: &[u8]) -> Result<(InodeNumber, Inode)> {
        let number = self
            .find_entry(directory, name)?
            .ok_or(Error::Refused(posix::ENOENT))?;
        Ok((number, self.linked(directory, number)?))
    }

    /// The inode that an entry of `directory` has.
    fn linked(&mut self, directory: InodeNumber, number: InodeNumber) -> Result<Inode> {
        let inode = self.slot(number)?;
        let is_stray = inode.is_directory() && (inode.parent != directory || number == ROOT);
        if !inode.is_sound() || inode.links == 0 || is_stray {
            return Err(damaged!(
                "directory {directory} has an entry for inode {number}, which is not its own"
            ));
        }
        Ok(inode)
    }

    /// Finds a name in a directory.
    pub fn lookup(&mut self, directory: InodeNumber, name: &[u8]) -> Result<Attributes> {
        let (number, _) = self.existing(directory, name)?;
        self.store.extras.note_name(number, name);
        self.attributes(number)
    }

    fn add_links(&mut self, number: InodeNumber, count: i32) -> Result {
        self.update(number).map(|inode| inode.add_links(count))
    }

    /// Returns the directory, if it can take `name`.
    fn require_vacant(&mut self, directory: InodeNumber, name: &[u8]) -> Result<Inode> {
        require(self.find_entry(directory, name)?.is_none(), posix::EEXIST)?;
        let (inode, _) = self.directory(directory)?;
        require(inode.links != 0, posix::ENOENT).map(|()| inode)
    }

    fn add_file(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        file: NewFile,
    ) -> Result<InodeNumber> {
        let (parent, mut inode) = (self.require_vacant(directory, name)?, file.inode(directory));
        require(inode.is_sound(), posix::EINVAL)?;
        if parent.mode.get() & posix::S_ISGID != 0 {
            inode.gid = parent.gid;
            inode.mode |= if inode.is_directory() {
                posix::S_ISGID
            } else {
                0
            };
        }
        let number = self.add_inode(inode)?;
        self.set_entry(directory, name, number)?;
        if inode.is_directory() {
            self.add_links(directory, 1)?;
        }
        Ok(number)
    }

    /// Makes a file of any type but a symbolic link.
    pub fn create(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        file: NewFile,
    ) -> Result<Attributes> {
        require(file.mode & posix::S_IFMT != posix::S_IFLNK, posix::EINVAL)?;
        let number = self.step(|volume| volume.add_file(directory, name, file))?;
        if file.mode & posix::S_IFMT == posix::S_IFREG {
            self.store.extras.note_name(number, name);
            self.store.extras.note_created(number);
        }
        self.attributes_after(number)
    }

    /// Makes a symbolic link with the owner and group of `file`. Its target is metadata.
    pub fn symlink(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        target: &[u8],
        file: NewFile,
    ) -> Result<Attributes> {
        check_target(target)?;
        let number = self.step(|volume| {
            let number = volume.add_file(
                directory,
                name,
                NewFile {
                    mode: posix::S_IFLNK | 0o777,
                    ..file
                },
            )?;
            let (_, blocks) = volume.open_inode(number)?;
            for (index, piece) in (0..).zip(target.chunks(BODY)) {
                let label = Kind::Symlink.of(number, index);
                let home = blocks.find_or_add(&mut volume.store, label)?;
                volume.store.write(home, label, 0, piece)?;
            }
            volume.modify_inode(blocks)?.size = (target.len() as u64).into();
            Ok(number)
        })?;
        self.attributes_after(number)
    }

    /// The target of a symbolic link.
    pub fn read_link(&mut self, number: InodeNumber) -> Result<Vec<u8>> {
        let (inode, blocks) = self.open_inode(number)?;
        require(inode.file_type() == posix::S_IFLNK, posix::EINVAL)?;
        let (len, mut target) = (
            inode.size.get().clamp(1, MAX_TARGET as u64) as usize,
            Vec::new(),
        );
        for index in 0..len.div_ceil(BODY) {
            let label = Kind::Symlink.of(number, index as u64);
            let home = blocks
                .find(&mut self.store, label)?
                .ok_or_else(|| damaged!("{label} is missing"))?;
            target
                .try_append(&self.store.read(home, label)?.body[..BODY.min(len - target.len())])?;
        }
        Ok(target)
    }

    /// Gives a file another name.
    pub fn link(
        &mut self,
        number: InodeNumber,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result<Attributes> {
        self.step(|volume| {
            let inode = volume.inode(number)?;
            volume.require_vacant(directory, name)?;
            require(!inode.is_directory(), posix::EPERM)?;
            require(inode.links != 0, posix::ENOENT)?;
            require(inode.links.get() < MAX_LINKS, posix::EMLINK)?;
            volume.set_entry(directory, name, number)?;
            volume.add_links(number, 1)
        })?;
        self.attributes_after(number)
    }

    /// Counts that `directory` loses its entry for `number`, which must be a directory or must not.
    fn drop_link(
        &mut self,
        directory: InodeNumber,
        number: InodeNumber,
        is_directory: bool,
    ) -> Result {
        match (is_directory, self.linked(directory, number)?.is_directory()) {
            (false, false) => self.add_links(number, -1),
            (false, true) => Err(Error::Refused(posix::EISDIR)),
            (true, false) => Err(Error::Refused(posix::ENOTDIR)),
            (true, true) => {
                require(self.is_empty_directory(number)?, posix::ENOTEMPTY)?;
                self.add_links(number, -2)?;
                self.add_links(directory, -1)
            }
        }
    }

    fn remove(&mut self, directory: InodeNumber, name: &[u8], is_directory: bool) -> Result {
        let number = self.step(|volume| {
            let (number, _) = volume.existing(directory, name)?;
            volume.drop_link(directory, number, is_directory)?;
            volume.remove_entry(directory, name).map(|()| number)
        })?;
        self.note_unlinked(number)
    }

    /// Removes a name of a file that is no directory. It needs no free space.
    pub fn unlink(&mut self, directory: InodeNumber, name: &[u8]) -> Result {
        self.remove(directory, name, false)
    }

    /// Removes an empty directory.
    pub fn remove_directory(&mut self, directory: InodeNumber, name: &[u8]) -> Result {
        self.remove(directory, name, true)
    }

    /// Whether `number` is the directory `top`, or lies under it.
    fn is_within(&mut self, mut number: InodeNumber, top: InodeNumber) -> Result<bool> {
        let mut passed = Set::default();
        while number != top && number != ROOT {
            if passed.insert(number.into(), ())?.is_some() {
                return Err(damaged!("directory {number} lies in itself"));
            }
            number = self.directory(number)?.0.parent.get();
            home::relax();
        }
        Ok(number == top)
    }

    /// Counts that a file goes from one directory to another.
    fn reparent(&mut self, number: InodeNumber, from: InodeNumber, to: InodeNumber) -> Result {
        let inode = self.inode(number)?;
        if inode.is_directory() {
            require(!self.is_within(to, number)?, posix::EINVAL)?;
        }
        let inode = self.update(number)?;
        inode.changed = Time::now();
        if !inode.is_directory() {
            return Ok(());
        }
        inode.parent = to.into();
        self.add_links(from, -1)?;
        self.add_links(to, 1)
    }

    /// Moves a file from one directory and name to another.
    pub fn rename(
        &mut self,
        from: (InodeNumber, &[u8]),
        to: (InodeNumber, &[u8]),
        how: Rename,
    ) -> Result {
        let (number, other) = self.step(|volume| {
            let (number, inode) = volume.existing(from.0, from.1)?;
            let other = volume.find_entry(to.0, to.1)?;
            match (other, how) {
                (None, Rename::Exchange) => return Err(Error::Refused(posix::ENOENT)),
                (None, _) | (_, Rename::NoReplace) => drop(volume.require_vacant(to.0, to.1)?),
                (Some(other), _) if other == number => return Ok((number, Some(other))),
                (Some(other), Rename::Replace) => {
                    volume.drop_link(to.0, other, inode.is_directory())?
                }
                (Some(other), Rename::Exchange) => volume.reparent(other, to.0, from.0)?,
            }
            volume.reparent(number, from.0, to.0)?;
            match other.filter(|_| how == Rename::Exchange) {
                Some(other) => volume.set_entry(from.0, from.1, other)?,
                None => volume.remove_entry(from.0, from.1)?,
            }
            volume
                .set_entry(to.0, to.1, number)
                .map(|()| (number, other))
        })?;
        let stays = other.filter(|&other| other == number || how == Rename::Exchange);
        if let Some(other) = stays {
            self.store.extras.note_name(other, from.1);
        }
        self.store.extras.note_name(number, to.1);
        match (other, stays) {
            (Some(replaced), None) => self.note_unlinked(replaced),
            _ => Ok(()),
        }
    }
}
