// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on names. Each is one step of the volume's.

use crate::{
    home::posix,
    inode::{refresh, remember_blocks, stat, Flag},
    mount::Mount,
    portable::{self, NewFile, Rename},
    vfs::{DirectoryReader, Inode, InodeOperations, InodeRef, SetAttributes, Stat, Timespec},
};
use kernel::{bindings, prelude::*};

impl InodeOperations for Mount {
    fn lookup<'a>(&self, directory: &'a Inode, name: &[u8]) -> Result<Option<InodeRef<'a>>> {
        let found = self.look(|volume| match volume.lookup(directory.number(), name) {
            Err(portable::Error::Refused(posix::ENOENT)) => Ok(None),
            found => found.map(|file| Some(file.inode)),
        })?;
        found
            .map(|number| self.inode(directory.superblock(), number))
            .transpose()
    }

    fn create(
        &self,
        directory: &Inode,
        name: &[u8],
        new: &Inode,
        target: Option<&[u8]>,
    ) -> Result<(u32, Stat)> {
        let Stat {
            mode,
            uid,
            gid,
            device,
            ..
        } = new.stat();
        let file = NewFile {
            mode,
            uid,
            gid,
            device,
        };
        let made = self.with_space(directory.superblock(), || {
            self.with(|volume| {
                let made = match target {
                    Some(target) => volume.symlink(directory.number(), name, target, file),
                    None => volume.create(directory.number(), name, file),
                }?;
                refresh(volume, [directory]).map(|()| made)
            })
        })?;
        Flag::IsPadded.set(new);
        remember_blocks(new, &made);
        Ok((made.inode, stat(&made)))
    }

    fn link(&self, directory: &Inode, name: &[u8], inode: &Inode) -> Result {
        self.with_space(directory.superblock(), || {
            self.with(|volume| {
                volume.link(inode.number(), directory.number(), name)?;
                refresh(volume, [directory, inode])
            })
        })
    }

    fn remove(&self, directory: &Inode, name: &[u8], inode: &Inode) -> Result {
        self.with(|volume| {
            match inode.file_type() {
                posix::S_IFDIR => volume.remove_directory(directory.number(), name),
                _ => volume.unlink(directory.number(), name),
            }?;
            refresh(volume, [directory, inode])
        })
    }

    fn rename(
        &self,
        from: (&Inode, &[u8]),
        to: (&Inode, &[u8]),
        inode: &Inode,
        other: Option<&Inode>,
        flags: u32,
    ) -> Result {
        let how = match flags {
            0 => Rename::Replace,
            bindings::RENAME_NOREPLACE => Rename::NoReplace,
            bindings::RENAME_EXCHANGE => Rename::Exchange,
            _ => return Err(EINVAL),
        };
        // As in ext4, a file that replaces another is not empty after a crash, even without an `fsync`.
        if other.is_some() && inode.file_type() == posix::S_IFREG {
            inode.start_writeback(0..u64::MAX)?;
        }
        self.with_space(inode.superblock(), || {
            self.with(|volume| {
                volume.rename((from.0.number(), from.1), (to.0.number(), to.1), how)?;
                refresh(volume, [from.0, to.0, inode, other.unwrap_or(inode)])
            })
        })
    }

    fn read_link(&self, inode: &Inode) -> Result<KVec<u8>> {
        let (target, mut copy) = (
            self.with(|volume| volume.read_link(inode.number()))?,
            KVec::new(),
        );
        copy.extend_from_slice(&target, GFP_KERNEL)?;
        Ok(copy)
    }

    fn set_attributes(&self, inode: &Inode, changes: &SetAttributes) -> Result {
        self.change_attributes(inode, changes)
    }

    fn sync_change(&self) -> Result {
        self.commit(|_| Ok(()))
    }

    fn blocks_and_birth(&self, inode: &Inode, is_wanted: bool) -> Result<(u64, Option<Timespec>)> {
        self.describe(inode, is_wanted)
    }
}

impl Mount {
    /// The entries are copied out without the lock, since that may fault.
    pub(crate) fn list(&self, directory: &Inode, reader: &mut DirectoryReader) -> Result {
        loop {
            let entries =
                self.look(|volume| volume.read_directory(directory.number(), reader.position()))?;
            let mut emit = |entry: &portable::Entry| {
                reader.emit(&entry.name, entry.inode, entry.file_type, entry.next)
            };
            if entries.is_empty() || !entries.iter().all(&mut emit) {
                return Ok(());
            }
        }
    }
}
