// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Directories, and the operations on names.

use super::{
    format::{id_of, Inode, Slot, Step, SLOT},
    Directory, File, ObjectVolume,
};
use crate::{
    error::require,
    format::{directory::is_name, Time},
    volume::{MAX_LINKS, PERMISSIONS},
    Error, InodeNumber, NewFile, Rename, Result, MAX_NAME, ROOT,
};
use flashbed_client::Objects;
use zerocopy::IntoBytes;

pub(super) const MAX_SLOTS: u32 = 1 << 20;

pub(super) fn check_name(name: &[u8]) -> Result {
    require(name.len() <= MAX_NAME, libc::ENAMETOOLONG)?;
    require(is_name(name), libc::EINVAL)
}

impl ObjectVolume {
    pub(super) fn directory(&mut self, number: InodeNumber) -> Result<&mut Directory> {
        self.file(number)?
            .directory
            .as_mut()
            .ok_or(Error::Refused(libc::ENOTDIR))
    }

    fn is_directory(&mut self, number: InodeNumber) -> Result<bool> {
        Ok(self.file(number)?.inode.file_type() == libc::S_IFDIR)
    }

    /// The slot of a name, and its file.
    fn find(&mut self, directory: InodeNumber, name: &[u8]) -> Result<Option<(u32, InodeNumber)>> {
        check_name(name)?;
        let directory = self.directory(directory)?;
        Ok(directory
            .names
            .get(name)
            .map(|&index| (index, directory.slots[&index].1)))
    }

    pub(super) fn existing(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result<(u32, InodeNumber)> {
        self.find(directory, name)?
            .ok_or(Error::Refused(libc::ENOENT))
    }

    /// Puts a name into RAM, with the links that it makes.
    pub(super) fn enter(
        &mut self,
        parent: InodeNumber,
        index: u32,
        name: &[u8],
        number: InodeNumber,
    ) -> Result {
        let (is_directory, directory) = (self.is_directory(number)?, self.directory(parent)?);
        directory.slots.insert(index, (name.into(), number));
        directory.names.insert(name.into(), index);
        let file = self.file(number)?;
        file.links += 1 + u32::from(is_directory);
        file.directory
            .iter_mut()
            .for_each(|directory| directory.parent = parent);
        self.file(parent)
            .map(|parent| parent.links += u32::from(is_directory))
    }

    /// The reverse. The slot is not free yet.
    fn leave(&mut self, parent: InodeNumber, index: u32) -> Result {
        let directory = self.directory(parent)?;
        let Some((name, number)) = directory.slots.remove(&index) else {
            return Ok(());
        };
        directory.names.remove(&name);
        let is_directory = u32::from(self.is_directory(number)?);
        self.file(number)?.links -= 1 + is_directory;
        self.file(parent)?.links -= is_directory;
        self.touch(number, false)
    }

    /// Changes a slot on the drive, and then in RAM.
    fn set_slot(&mut self, directory: InodeNumber, index: u32, slot: &Slot) -> Result {
        self.write_data(directory, u64::from(index) * SLOT, slot.as_bytes(), false)
            .map_err(|error| match error {
                Error::Refused(libc::EFBIG) => Error::Refused(libc::ENOSPC),
                _ => error,
            })?;
        self.leave(directory, index)?;
        let free = &mut self.directory(directory)?.free;
        if free.last() == Some(&index) {
            free.pop();
        }
        match slot.inode.get() {
            0 => self
                .directory(directory)
                .map(|directory| directory.free.push(index)),
            number => self
                .enter(directory, index, slot.name(), number)
                .and_then(|()| self.touch(number, false)),
        }
    }

    /// The slot that a new `name` would get, for a file of this type.
    fn vacancy(&mut self, number: InodeNumber, name: &[u8], is_directory: bool) -> Result<u32> {
        require(self.find(number, name)?.is_none(), libc::EEXIST)?;
        require(self.file(number)?.links > 0, libc::ENOENT)?;
        require(
            !is_directory || self.file(number)?.links < MAX_LINKS,
            libc::EMLINK,
        )?;
        let directory = self.directory(number)?;
        let index = directory
            .free
            .last()
            .copied()
            .unwrap_or(directory.slots.len() as u32);
        require(index < MAX_SLOTS, libc::ENOSPC).map(|()| index)
    }

    /// Makes an object that has no name yet.
    pub(super) fn add_file(&mut self, new: NewFile, parent: InodeNumber) -> Result<InodeNumber> {
        let now = Time::now();
        let inode = Inode {
            mode: (new.mode & (libc::S_IFMT | PERMISSIONS)).into(),
            uid: new.uid.into(),
            gid: new.gid.into(),
            device: new.device.into(),
            generation: fastrand::u64(..).into(),
            accessed: now,
            modified: now,
            changed: now,
            created: now,
        };
        require(inode.is_sound(), libc::EINVAL)?;
        let mut numbers = (self.last_number..InodeNumber::MAX)
            .chain(ROOT..self.last_number)
            .map(|before| before + 1);
        let number = numbers
            .find(|number| !self.files.contains_key(number))
            .ok_or(Error::Refused(libc::ENOSPC))?;
        self.store_inode(number, &inode)?;
        let directory = (inode.file_type() == libc::S_IFDIR).then(|| Directory {
            parent,
            ..Directory::default()
        });
        self.files.insert(number, File::new(inode, 0, directory));
        self.last_number = number;
        Ok(number)
    }

    pub(super) fn make_file(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        mut new: NewFile,
        data: &[u8],
    ) -> Result<InodeNumber> {
        let is_directory = new.mode & libc::S_IFMT == libc::S_IFDIR;
        let (index, parent) = (
            self.vacancy(directory, name, is_directory)?,
            self.file(directory)?.inode,
        );
        if parent.mode.get() & libc::S_ISGID != 0 {
            (new.gid, new.mode) = (
                parent.gid.get(),
                new.mode | (u32::from(is_directory) * libc::S_ISGID),
            );
        }
        let number = self.add_file(new, directory)?;
        let filled = if data.is_empty() {
            Ok(())
        } else {
            self.write_data(number, 0, data, false)
        };
        let named = filled.and_then(|()| self.set_slot(directory, index, &Slot::new(number, name)));
        // Its times are those that it was made with.
        self.dirty.remove(&number);
        let file = self.file(number)?;
        (file.inode.modified, file.inode.changed) = (file.inode.created, file.inode.created);
        named.and(self.release(number)).map(|()| number)
    }

    pub(super) fn add_link(
        &mut self,
        number: InodeNumber,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result {
        require(!self.is_directory(number)?, libc::EPERM)?;
        require(self.file(number)?.links > 0, libc::ENOENT)?;
        require(self.file(number)?.links < MAX_LINKS, libc::EMLINK)?;
        let index = self.vacancy(directory, name, false)?;
        self.set_slot(directory, index, &Slot::new(number, name))
    }

    fn require_removable(&mut self, number: InodeNumber, as_directory: bool) -> Result {
        match &self.file(number)?.directory {
            Some(_) if !as_directory => Err(Error::Refused(libc::EISDIR)),
            Some(directory) => require(directory.slots.is_empty(), libc::ENOTEMPTY),
            None => require(!as_directory, libc::ENOTDIR),
        }
    }

    pub(super) fn remove(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        as_directory: bool,
    ) -> Result {
        let (index, number) = self.existing(directory, name)?;
        self.require_removable(number, as_directory)?;
        self.set_slot(directory, index, &Slot::new(0, b""))?;
        self.release(number)
    }

    /// Fails if moving `number` into `directory` would put it inside itself.
    fn require_outside(&mut self, number: InodeNumber, mut directory: InodeNumber) -> Result {
        while directory != ROOT {
            require(directory != number, libc::EINVAL)?;
            directory = self.directory(directory)?.parent;
        }
        Ok(())
    }

    pub(super) fn move_name(
        &mut self,
        (from, old): (InodeNumber, &[u8]),
        (to, new): (InodeNumber, &[u8]),
        how: Rename,
    ) -> Result {
        let ((source, number), target) = (self.existing(from, old)?, self.find(to, new)?);
        let is_directory = self.is_directory(number)?;
        let (index, left) = match (target, how) {
            (Some(_), Rename::NoReplace) => return Err(Error::Refused(libc::EEXIST)),
            (None, Rename::Exchange) => return Err(Error::Refused(libc::ENOENT)),
            (Some((_, other)), _) if other == number => return Ok(()),
            (Some((index, other)), Rename::Exchange) => self
                .require_outside(other, from)
                .map(|()| (index, Slot::new(other, old)))?,
            (Some((index, other)), _) => self
                .require_removable(other, is_directory)
                .map(|()| (index, Slot::new(0, b"")))?,
            (None, _) if from == to => return self.set_slot(from, source, &Slot::new(number, new)),
            (None, _) => {
                // The slot is made first, so that nothing lacks space later.
                let index = self.vacancy(to, new, is_directory)?;
                self.set_slot(to, index, &Slot::new(0, b""))
                    .map(|()| (index, Slot::new(0, b"")))?
            }
        };
        self.require_outside(number, to)?;
        let step = |directory: InodeNumber, index: u32, slot| Step {
            directory: directory.into(),
            index: index.into(),
            slot,
        };
        let steps = [
            step(to, index, Slot::new(number, new)),
            step(from, source, left),
        ];
        self.write_superblock(true, Some(steps))?;
        let done = steps
            .iter()
            .try_for_each(|step| self.set_slot(step.directory.get(), step.index.get(), &step.slot));
        done.and_then(|()| self.write_superblock(true, None))
            .inspect_err(|error| self.aborted = Some(error.to_string()))?;
        target.map_or(Ok(()), |(_, other)| self.release(other))
    }

    pub(super) fn read_data(
        &mut self,
        number: InodeNumber,
        offset: u64,
        len: usize,
    ) -> Result<Vec<u8>> {
        let len = self
            .file(number)?
            .size
            .saturating_sub(offset)
            .min(len as u64);
        Ok(self
            .channel
            .read_object(id_of(number), offset, len as usize)?)
    }
}
