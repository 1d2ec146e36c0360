// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Holding the direct pointers against the device's listing, after a crash.

use super::Volume;
use crate::{
    home,
    portable::{
        collections::Set,
        error::damaged,
        format::{Pointer, LEVELS},
        tree::Blocks,
        Result,
    },
};

impl Volume {
    /// Trims the blocks whose removal was committed, and whose own trim did not come.
    pub(super) fn trim_orphans(&mut self) -> Result {
        if !self.store.device.is_fsdv() {
            return Ok(());
        }
        let mut orphans = self.store.device.list_direct()?;
        let files = self.all_inodes()?;
        self.claim_direct(Blocks::OF_TABLE, &mut orphans)?;
        self.claim_direct(Blocks::OF_BITMAP, &mut orphans)?;
        for number in files {
            if let Some(blocks) = self.blocks_of(number)? {
                self.claim_direct(blocks, &mut orphans)?;
            }
        }
        self.store.device.trim(&orphans.keys()?)
    }

    fn claim_direct(&mut self, blocks: Blocks, unclaimed: &mut Set) -> Result {
        for depth in 0..=LEVELS {
            let mut from = 0;
            while let Some((node, pointer)) = blocks.next_at(&mut self.store, from, depth)? {
                if matches!(pointer, Pointer::Direct(address) if unclaimed.remove(address).is_none())
                {
                    return Err(damaged!(
                        "the device has lost data of inode {}",
                        blocks.owner
                    ));
                }
                from = node.covers().end;
                home::relax();
            }
        }
        self.store.trim_cache();
        Ok(())
    }
}
