// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a home can add to what a volume does.

use super::{store::Store, InodeNumber, Result, Volume};
use crate::home::Link;
use core::ops::Range;

/// For `home::Extras`. A home whose data waits in a page cache needs none of them.
pub(crate) trait Hooks: Default {
    /// The volume is on this device.
    fn attach(&mut self, _link: &Link) {}

    /// Whether it has data that the next commit must write.
    fn has_pages(&self) -> bool {
        false
    }

    /// Writes all of that, and waits for it.
    fn write_pages(_volume: &mut Volume) -> Result {
        Ok(())
    }

    /// These blocks of a file have become a hole.
    fn drop_pages(&mut self, _number: InodeNumber, _blocks: Range<u64>) {}

    /// Whether an inode is to live on without a link.
    fn is_pinned(&self, _number: InodeNumber) -> bool {
        false
    }

    /// Where to look for the next block of data, unless ext2's rule is to say.
    fn goal(_store: &mut Store) -> Result<Option<u64>> {
        Ok(None)
    }

    /// These blocks of the heap can be allocated again.
    fn note_freed(&mut self, _blocks: &Range<u64>) {}

    /// A file has been found under `name`, or has been given it.
    fn note_name(&mut self, _number: InodeNumber, _name: &[u8]) {}

    /// A regular file has been made.
    fn note_created(&mut self, _number: InodeNumber) {}

    /// A file is gone.
    fn note_deleted(&mut self, _number: InodeNumber) {}
}
