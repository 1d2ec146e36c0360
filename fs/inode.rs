// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An inode in memory beside the stored one.
//!
//! The VFS is ahead in a file's times until `write_inode`, and in its size until its pages are written.
//! Links and directories change in the volume first, and the VFS follows.

use crate::{
    home::NoFail,
    mount::Mount,
    portable::{self, Attributes, InodeNumber, Settable, Volume},
    vfs::{Inode, InodeRef, SetAttributes, Stat, SuperBlock, Timespec},
};
use kernel::{bindings::S_IFREG, prelude::*, sync::atomic::Relaxed};

/// What is known of an inode, in the low bits of its private word. Its count of blocks is above them.
#[derive(Clone, Copy)]
pub(crate) enum Flag {
    /// The volume may have reserved space for it.
    HasReserved = 1,
    /// On the device, its last block has zeros past its end.
    IsPadded = 2,
    /// The count of blocks is true. It changes only under the volume's lock.
    KnowsBlocks = 4,
}

const FLAG_BITS: u32 = 3;

fn update(inode: &Inode, change: impl Fn(usize) -> usize) {
    let mut word = inode.private().load(Relaxed);
    while change(word) != word {
        match inode.private().cmpxchg(word, change(word), Relaxed) {
            Ok(_) => break,
            Err(newer) => word = newer,
        }
    }
}

impl Flag {
    pub(crate) fn is_set(self, inode: &Inode) -> bool {
        inode.private().load(Relaxed) & self as usize != 0
    }

    pub(crate) fn set(self, inode: &Inode) {
        update(inode, |word| word | self as usize);
    }

    pub(crate) fn clear(self, inode: &Inode) {
        update(inode, |word| word & !(self as usize));
    }
}

/// So that `stat` needs no lock.
pub(crate) fn remember_blocks(inode: &Inode, stored: &Attributes) {
    let known = ((stored.blocks as usize) << FLAG_BITS) | Flag::KnowsBlocks as usize;
    update(inode, |word| (word % (1 << FLAG_BITS)) | known);
}

pub(crate) fn stat(stored: &Attributes) -> Stat {
    Stat {
        mode: stored.mode,
        uid: stored.uid,
        gid: stored.gid,
        links: stored.links,
        device: stored.device,
        size: stored.size,
        accessed: stored.accessed.into(),
        modified: stored.modified.into(),
        changed: stored.changed.into(),
    }
}

/// Gives the volume the attributes that the VFS has.
pub(crate) fn store(volume: &mut Volume, inode: &Inode) -> portable::Result {
    let stat = inode.stat();
    let attributes = Settable {
        mode: stat.mode,
        uid: stat.uid,
        gid: stat.gid,
        accessed: stat.accessed.into(),
        modified: stat.modified.into(),
        changed: stat.changed.into(),
    };
    volume.store_attributes(inode.number(), &attributes)
}

/// Tells the VFS of a change of names that the volume has made, and that cannot be taken back.
pub(crate) fn refresh<'a>(
    volume: &mut Volume,
    inodes: impl IntoIterator<Item = &'a Inode>,
) -> portable::Result {
    let _waits = NoFail::enter();
    for inode in inodes {
        let stored = volume.attributes(inode.number())?;
        inode.relink(&stat(&stored));
        remember_blocks(inode, &stored);
    }
    Ok(())
}

impl Mount {
    pub(crate) fn inode<'a>(
        &self,
        sb: &'a SuperBlock,
        number: InodeNumber,
    ) -> Result<InodeRef<'a>> {
        InodeRef::get(sb, number, || {
            self.look(|volume| volume.attributes(number))
                .map(|stored| stat(&stored))
        })
    }

    pub(crate) fn describe(
        &self,
        inode: &Inode,
        wants_birth: bool,
    ) -> Result<(u64, Option<Timespec>)> {
        let word = inode.private().load(Relaxed);
        if !wants_birth && word & Flag::KnowsBlocks as usize != 0 {
            return Ok(((word >> FLAG_BITS) as u64, None));
        }
        self.look(|volume| {
            let stored = volume.attributes(inode.number())?;
            remember_blocks(inode, &stored);
            Ok((stored.blocks, Some(stored.created.into())))
        })
    }

    /// Unlike a write's times, these go into the running transaction at once, and so keep their order
    /// with renames.
    pub(crate) fn change_attributes(&self, inode: &Inode, changes: &SetAttributes) -> Result {
        self.with(|volume| volume.require_changeable())?;
        let size = changes.size().filter(|_| inode.file_type() == S_IFREG);
        let is_resized = size.is_some_and(|size| size != inode.size());
        if let Some(size) = size.filter(|_| is_resized) {
            self.truncate(inode, size)?;
        }
        let _waits = NoFail::enter();
        self.with(|volume| {
            changes.apply(is_resized);
            store(volume, inode)
        })
    }
}
