// SPDX-License-Identifier: GPL-2.0 OR MIT

//! FUSE's operations. A drive cannot be asked to reserve space or to make a hole.

use super::ObjectVolume;
use crate::{
    error::require,
    format::Time,
    volume::{check_target, COMMIT_INTERVAL, MAX_TARGET, PERMISSIONS},
    Attributes, Changes, Entry, Error, Files, InodeNumber, NewFile, Placement, Rename, Result,
    Usage, BLOCK,
};
use flashbed_client::{abi::FLASHBED_MAX_DATA, Objects};

/// How many names one reading of a directory gives.
const ENTRIES: usize = 64;
/// The position behind `.` and `..`.
const FIRST_POSITION: u64 = 2;

impl ObjectVolume {
    /// Returns its size.
    fn regular(&mut self, number: InodeNumber) -> Result<u64> {
        let file = self.file(number)?;
        require(file.directory.is_none(), libc::EISDIR)?;
        require(file.inode.file_type() == libc::S_IFREG, libc::EINVAL).map(|()| file.size)
    }
}

impl Files for ObjectVolume {
    fn lookup(&mut self, directory: InodeNumber, name: &[u8]) -> Result<Attributes> {
        let (_, number) = self.existing(directory, name)?;
        self.attributes(number)
    }

    fn create(&mut self, directory: InodeNumber, name: &[u8], file: NewFile) -> Result<Attributes> {
        require(file.mode & libc::S_IFMT != libc::S_IFLNK, libc::EINVAL)?;
        let number = self.make_file(directory, name, file, b"")?;
        self.attributes(number)
    }

    fn symlink(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
        target: &[u8],
        file: NewFile,
    ) -> Result<Attributes> {
        check_target(target)?;
        let number = self.make_file(
            directory,
            name,
            NewFile {
                mode: libc::S_IFLNK | 0o777,
                ..file
            },
            target,
        )?;
        self.attributes(number)
    }

    fn read_link(&mut self, number: InodeNumber) -> Result<Vec<u8>> {
        require(
            self.file(number)?.inode.file_type() == libc::S_IFLNK,
            libc::EINVAL,
        )?;
        self.read_data(number, 0, MAX_TARGET)
    }

    fn link(
        &mut self,
        number: InodeNumber,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result<Attributes> {
        self.add_link(number, directory, name)?;
        self.attributes(number)
    }

    fn unlink(&mut self, directory: InodeNumber, name: &[u8]) -> Result {
        self.remove(directory, name, false)
    }

    fn remove_directory(&mut self, directory: InodeNumber, name: &[u8]) -> Result {
        self.remove(directory, name, true)
    }

    fn rename(
        &mut self,
        from: (InodeNumber, &[u8]),
        to: (InodeNumber, &[u8]),
        how: Rename,
    ) -> Result {
        self.move_name(from, to, how)
    }

    fn read_directory(&mut self, number: InodeNumber, position: u64) -> Result<Vec<Entry>> {
        let directory = self.directory(number)?;
        let dots = [
            (1, b".".into(), number),
            (2, b"..".into(), directory.parent),
        ]
        .into_iter()
        .filter(|&(next, ..)| next > position);
        let slots = directory
            .slots
            .range(u32::try_from(position.saturating_sub(FIRST_POSITION)).unwrap_or(u32::MAX)..);
        let names = slots.take(ENTRIES).map(|(&index, (name, inode))| {
            (FIRST_POSITION + u64::from(index) + 1, name.clone(), *inode)
        });
        let found = Vec::from_iter(dots.chain(names));
        let file_type = |inode| {
            self.files
                .get(&inode)
                .map_or(libc::S_IFDIR, |file| file.inode.file_type())
        };
        Ok(found
            .into_iter()
            .map(|(next, name, inode)| Entry {
                name,
                inode,
                file_type: file_type(inode),
                next,
            })
            .collect())
    }

    fn attributes(&mut self, number: InodeNumber) -> Result<Attributes> {
        self.file(number)
            .map(|file| file.inode.attributes(number, file.links, file.size))
    }

    fn set_attributes(&mut self, number: InodeNumber, changes: &Changes) -> Result<Attributes> {
        if let Some(size) = changes.size {
            self.regular(number)?;
            self.write_data(number, size, b"", true)?;
        }
        let mut inode = self.file(number)?.inode;
        inode.mode = changes.mode.map_or(inode.mode, |mode| {
            (inode.file_type() | (mode & PERMISSIONS)).into()
        });
        (inode.uid, inode.gid) = (
            changes.uid.map_or(inode.uid, Into::into),
            changes.gid.map_or(inode.gid, Into::into),
        );
        inode.accessed = changes.accessed.map_or(inode.accessed, Into::into);
        (inode.modified, inode.changed) = (
            changes.modified.map_or(inode.modified, Into::into),
            Time::now(),
        );
        self.store_inode(number, &inode)?;
        self.file(number)?.inode = inode;
        self.attributes(number)
    }

    fn note_open(&mut self, _: InodeNumber) {}

    fn note_access(&mut self, number: InodeNumber) -> Result {
        if self.is_writable && self.attributes(number)?.is_access_due() {
            self.file(number)?.inode.accessed = Time::now();
            self.dirty.insert(number);
        }
        Ok(())
    }

    fn read(&mut self, number: InodeNumber, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.regular(number)?;
        self.read_data(number, offset, len)
    }

    fn write(&mut self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize> {
        let data = &data[..data.len().min(FLASHBED_MAX_DATA as usize)];
        self.regular(number)?;
        self.write_data(number, offset, data, false)
            .map(|()| data.len())
    }

    fn allocate(&mut self, _: InodeNumber, _: u64, _: u64) -> Result {
        Err(Error::Refused(libc::EOPNOTSUPP))
    }

    fn punch_hole(&mut self, _: InodeNumber, _: u64, _: u64) -> Result {
        Err(Error::Refused(libc::EOPNOTSUPP))
    }

    fn next_data(&mut self, number: InodeNumber, offset: u64) -> Result<u64> {
        self.next_hole(number, offset).map(|_| offset)
    }

    fn next_hole(&mut self, number: InodeNumber, offset: u64) -> Result<u64> {
        let size = self.regular(number)?;
        require(offset < size, libc::ENXIO).map(|()| size)
    }

    fn pin(&mut self, number: InodeNumber) {
        self.files.entry(number).and_modify(|file| file.pins += 1);
    }

    fn unpin(&mut self, number: InodeNumber, count: u64) -> Result {
        self.files
            .entry(number)
            .and_modify(|file| file.pins = file.pins.saturating_sub(count));
        self.release(number)
    }

    fn sync(&mut self) -> Result {
        if self.is_writable {
            // Times are not worth failing for.
            match self.write_inodes() {
                Ok(()) | Err(Error::Refused(_)) => self.change(|channel| channel.flush())?,
                failed => failed?,
            }
            self.unflushed = None;
        }
        Ok(())
    }

    fn tick(&mut self) -> Result {
        if !self.dirty.is_empty() {
            self.unflushed.get_or_insert(self.channel.now());
        }
        let is_due = self
            .unflushed
            .is_some_and(|since| self.channel.now() >= since + COMMIT_INTERVAL);
        if is_due && self.aborted.is_none() {
            self.sync()
        } else {
            Ok(())
        }
    }

    fn statistics(&mut self) -> Result<Usage> {
        let (store, blocks) = (self.channel.properties()?, |bytes| bytes / BLOCK as u64);
        Ok(Usage {
            blocks: blocks(store.capacity),
            free_blocks: blocks(store.free_bytes),
            named_blocks: 0,
            inodes: self.files.len() as u64,
            placement: Placement::Object,
        })
    }

    fn unmount(mut self) -> Result {
        if self.is_writable {
            Vec::from_iter(self.files.keys().copied())
                .into_iter()
                .try_for_each(|number| self.unpin(number, u64::MAX))?;
            self.sync()?;
            self.write_superblock(false, None)?;
        }
        self.sync()
    }
}
