// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The back end for a drive with objects: a file is an object, and its inode is that object's attributes.
//!
//! The drive does all allocation, and a cut takes it back to the end of some command. So there is no
//! journal: an object is made before its first name and deleted after its last, and a rename is announced
//! in the superblock. Inodes and directories are in RAM while it is mounted.

mod format;
mod mount;
mod names;
mod operations;

use crate::{error::require, format::Time, Error, InodeNumber, Result};
use flashbed_client::{abi::FLASHBED_OBJECT_READ, Channel, Objects};
use foldhash::HashMap;
use format::{id_of, Inode, Step, Superblock, SUPERBLOCK, VERSION};
use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    time::Duration,
};
use zerocopy::{FromZeros, IntoBytes};

#[derive(Default)]
struct Directory {
    parent: InodeNumber,
    /// The slots in use, and where each name is.
    slots: BTreeMap<u32, (Vec<u8>, InodeNumber)>,
    names: HashMap<Vec<u8>, u32>,
    free: Vec<u32>,
}

struct File {
    inode: Inode,
    size: u64,
    links: u32,
    pins: u64,
    directory: Option<Directory>,
}

impl File {
    /// One without a name or a user.
    fn new(inode: Inode, size: u64, directory: Option<Directory>) -> Self {
        Self {
            inode,
            size,
            links: 0,
            pins: 0,
            directory,
        }
    }
}

/// A file system on `ftl=object` or `ftl=nvram`. Its operations are those of [`crate::Files`].
pub struct ObjectVolume {
    channel: Box<dyn Channel + Send>,
    files: HashMap<InodeNumber, File>,
    /// Those whose times have not been written.
    dirty: BTreeSet<InodeNumber>,
    last_number: InodeNumber,
    /// When the first change since the last flush was made.
    unflushed: Option<Duration>,
    is_writable: bool,
    /// Why RAM and device may no longer agree.
    aborted: Option<String>,
}

/// What the drive refuses has changed nothing, and is for the caller to know.
fn refusal(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(errno @ (libc::ENOSPC | libc::EFBIG | libc::EROFS | libc::ENOMEM)) => {
            Error::Refused(errno)
        }
        _ => error.into(),
    }
}

impl ObjectVolume {
    /// Whether a device has objects.
    pub fn suits(channel: &(impl Channel + ?Sized)) -> bool {
        channel.info().supports(FLASHBED_OBJECT_READ)
    }

    /// Writes the inodes whose times have changed, without a flush.
    pub fn write_inodes(&mut self) -> Result {
        while let Some(&number) = self.dirty.first() {
            let inode = self.file(number)?.inode;
            self.store_inode(number, &inode)?;
        }
        Ok(())
    }

    fn file(&mut self, number: InodeNumber) -> Result<&mut File> {
        self.files
            .get_mut(&number)
            .ok_or(Error::Refused(libc::ESTALE))
    }

    /// Sends commands that change the drive. If the power fails, earlier changes may be gone too.
    fn change<T>(&mut self, commands: impl FnOnce(&mut dyn Channel) -> io::Result<T>) -> Result<T> {
        require(self.is_writable, libc::EROFS)?;
        if let Some(cause) = &self.aborted {
            return Err(Error::Aborted(cause.clone()));
        }
        self.unflushed.get_or_insert(self.channel.now());
        let outcome = commands(&mut *self.channel).map_err(refusal);
        if let Err(Error::Device(error)) = &outcome {
            self.aborted = Some(error.to_string());
        }
        outcome
    }

    fn store_inode(&mut self, number: InodeNumber, inode: &Inode) -> Result {
        self.change(|channel| channel.set_object_attributes(id_of(number), inode.as_bytes()))?;
        self.dirty.remove(&number);
        Ok(())
    }

    fn write_data(
        &mut self,
        number: InodeNumber,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> Result {
        self.file(number)?.size = self
            .change(|channel| channel.write_object(id_of(number), offset, data, truncates))?
            .size;
        self.touch(number, true)
    }

    /// Notes a change, which `modifies` the contents or not.
    fn touch(&mut self, number: InodeNumber, modifies: bool) -> Result {
        let inode = &mut self.file(number)?.inode;
        inode.changed = Time::now();
        if modifies {
            inode.modified = inode.changed;
        }
        self.dirty.insert(number);
        Ok(())
    }

    fn write_superblock(&mut self, is_mounted: bool, rename: Option<[Step; 2]>) -> Result {
        let block = Superblock {
            version: VERSION.into(),
            is_mounted: u32::from(is_mounted).into(),
            rename: rename.unwrap_or_else(FromZeros::new_zeroed),
        };
        self.change(|channel| channel.write_object(SUPERBLOCK, 0, block.as_bytes(), false))
            .map(drop)
    }

    /// Deletes a file that has no name and no user.
    fn release(&mut self, number: InodeNumber) -> Result {
        if self
            .files
            .get(&number)
            .is_some_and(|file| file.links == 0 && file.pins == 0)
        {
            self.change(|channel| channel.delete_object(id_of(number)))?;
            self.files.remove(&number);
            self.dirty.remove(&number);
        }
        Ok(())
    }
}
