// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Object swapping. An object that enters a zone of wear goes to younger blocks: free ones, or else those of
//! another object. One with a worn line goes to any that are free.

use super::{
    heap::zone,
    medium::LINE,
    onode::{Extents, Onode},
    NvramFtl, Part,
};
use crate::model::prelude::*;

/// How many objects are looked at for a cold one: about two leaves.
const NEIGHBOURS: usize = 128;
/// How many blocks in a row may turn out worn in one command.
const ATTEMPTS: usize = 64;

impl<P: Platform> NvramFtl<P> {
    /// After a write to a part. Without memory it is left for the next.
    #[inline(never)]
    pub(super) fn level_wear(
        &mut self,
        mut onode: Onode,
        part: Part,
        has_crossed: bool,
        memory: &mut Memory,
    ) -> Result {
        let (extents, heap) = (*part(&mut onode), &mut self.tree.heap);
        if has_crossed && heap.has_younger(extents.shape().0, extents.level()) {
            self.relocate(&mut onode, part, memory)?;
        } else if has_crossed {
            optional(self.exchange(&mut onode, part, memory))?;
        }
        for _ in 0..ATTEMPTS {
            let heap = &mut self.tree.heap;
            if !(heap.counts_wear() && heap.medium.has_worn && part(&mut onode).is_worn(heap)?) {
                break;
            }
            if let Some(error) = self.relocate(&mut onode, part, memory)? {
                self.is_worn_out |= error == Error::Full;
                break;
            }
        }
        Ok(())
    }

    fn contents(&mut self, extents: &Extents) -> Result<P::Array<u8>> {
        let mut bytes = P::array(extents.len as usize)?;
        self.tree.heap.medium.tally.moves += extents.len.div_ceil(LINE as u64);
        extents.read(&mut self.tree.heap, 0, &mut bytes)?;
        Ok(bytes)
    }

    /// Moves a part to new blocks. Returns the reason if it could not.
    fn relocate(
        &mut self,
        onode: &mut Onode,
        part: Part,
        memory: &mut Memory,
    ) -> Result<Option<Error>> {
        let old = *part(onode);
        let prepared = self.contents(&old).and_then(|bytes| {
            let new = Extents::allocate(old.len, &mut self.tree.heap, memory)?;
            Ok((bytes, new))
        });
        let (bytes, mut new) = match prepared {
            Ok(prepared) => prepared,
            Err(error) => return Ok(Some(error)),
        };
        new.write(&mut self.tree.heap, 0, &bytes)?;
        *part(onode) = new;
        self.put_onode(onode, memory)?;
        old.free(&mut self.tree.heap).map(|()| None)
    }

    /// Swaps a part with the youngest of the next objects whose blocks are of the same sizes, and of an earlier zone.
    fn exchange(&mut self, hot: &mut Onode, part: Part, memory: &mut Memory) -> Result {
        let (mine, mut coldest) = (*part(hot), None::<(u8, Onode)>);
        for _ in 0..NEIGHBOURS {
            let found = self.tree.ceiling(self.cursor)?.as_ref().map(Onode::decode);
            self.cursor = found.and_then(|other| other.id.next()).unwrap_or_default();
            let Some(mut other) = found else { continue };
            let theirs = *part(&mut other);
            if theirs.shape() == mine.shape()
                && zone(theirs.level()) < zone(mine.level())
                && coldest.is_none_or(|(level, _)| theirs.level() < level)
            {
                coldest = Some((theirs.level(), other));
            }
        }
        let Some((_, mut cold)) = coldest else {
            return Ok(());
        };
        let theirs = *part(&mut cold);
        let (my_bytes, their_bytes) = (self.contents(&mine)?, self.contents(&theirs)?);
        for (onode, mut extents, bytes) in [(hot, theirs, my_bytes), (&mut cold, mine, their_bytes)]
        {
            extents.len = bytes.len() as u64;
            extents.write(&mut self.tree.heap, 0, &bytes)?;
            *part(onode) = extents;
            self.put_onode(onode, memory)?;
        }
        Ok(())
    }
}
