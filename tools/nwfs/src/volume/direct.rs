// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Holding the direct pointers against the device's listing, after a crash.

use super::Volume;
use crate::{
    error::damaged,
    format::{Pointer, BITMAP, LEVELS, TABLE},
    Result,
};

impl Volume {
    /// Trims the blocks whose removal was committed, and whose own trim did not come.
    pub(super) fn trim_orphans(&mut self) -> Result {
        if !self.store.device.is_fsdv() {
            return Ok(());
        }
        let mut orphans = self.store.device.list_direct()?;
        for owner in [TABLE, BITMAP].into_iter().chain(self.all_inodes()?) {
            let tree = self.tree_of(owner)?;
            for depth in 0..=LEVELS {
                let mut from = 0;
                while let Some((node, pointer)) =
                    tree.next_at(&mut self.store, owner, from, depth)?
                {
                    if matches!(pointer, Pointer::Direct(address) if !orphans.remove(&address)) {
                        return Err(damaged!("the device has lost data of inode {owner}"));
                    }
                    from = node.covers().end;
                }
            }
            self.store.trim_cache();
        }
        let mut orphans = Vec::from_iter(orphans);
        orphans.sort_unstable();
        self.store.device.trim(&orphans)
    }
}
