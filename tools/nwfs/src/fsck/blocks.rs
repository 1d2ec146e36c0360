// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The first pass: every pointer leads to a block that is whole and its own, and the counts and
//! bitmaps say the same.

use crate::{
    error::damaged,
    format::{
        bitmap::{self, Bitmap, BITS, EMPTY},
        directory, InodeNumber, Kind, Label, Pointer, Slot, StoredPointer, Tree, BITMAP, BODY,
        INODES_PER_BLOCK, TABLE,
    },
    portable::collections::Set,
    store::{BlockSet, Store},
    tree::{self, table_place, Blocks, Node, Pointers, Slots},
    Result, Volume,
};
use std::collections::BTreeMap;
use zerocopy::{FromZeros, IntoBytes};

/// What the blocks at the bottom of a tree are.
#[derive(Clone, Copy)]
enum Leaves {
    Data,
    /// With the number that there can be.
    Metadata(Kind, u64),
}

struct BlockCheck<'a> {
    faults: &'a mut Vec<String>,
    used: BlockSet,
    named: u64,
    /// The physical addresses that have data, and that no pointer has claimed.
    unclaimed: Set,
}

/// A read that fails once is no reason to give a block up.
fn read_with_retries(store: &mut Store, home: u64, label: Label) -> Result {
    let mut read = || store.read(home, label).map(drop);
    read()
        .or_else(|_| read())
        .or_else(|_| read())
        .map_err(|error| match error {
            crate::Error::Device(error) => damaged!("{label} cannot be read: {error}"),
            other => other,
        })
}

impl BlockCheck<'_> {
    /// Counts a pointer, unless something is wrong with its block.
    fn claim(&mut self, store: &mut Store, node: Node, pointer: Pointer, leaves: Leaves) -> Result {
        let label = match (node.depth, leaves, pointer) {
            (0, Leaves::Data, Pointer::Physical(_)) => {
                self.named += 1;
                return Ok(());
            }
            (0, Leaves::Data, Pointer::Virtual(_) | Pointer::Direct(_)) => None,
            (0, Leaves::Metadata(kind, limit), _) if node.first < limit => {
                Some(kind.of(node.owner, node.first))
            }
            (0, ..) => {
                return Err(damaged!(
                    "inode {} cannot have its block {}",
                    node.owner,
                    node.first
                ))
            }
            _ => Some(node.label()),
        };
        let home = tree::address(pointer, label.unwrap_or(node.label()))?;
        let is_direct = matches!(pointer, Pointer::Direct(_));
        if is_direct && !self.unclaimed.contains(home) {
            return Err(damaged!(
                "block {home} of inode {} is not on the device, or is another's too",
                node.owner
            ));
        }
        if let Some(label) = label {
            read_with_retries(store, home, label)?;
            if label.kind == Kind::Directory {
                directory::records(store.read(home, label)?)
                    .try_for_each(|record| record.map(drop))?;
            }
        }
        if is_direct {
            self.unclaimed.remove(home);
            self.named += 1;
            return Ok(());
        }
        self.used
            .insert(home)?
            .then_some(())
            .ok_or_else(|| damaged!("block {home} of inode {} is another's too", node.owner))
    }

    /// Cuts off what is wrong under a pointer, and returns the blocks that are left.
    fn prune(
        &mut self,
        store: &mut Store,
        node: Node,
        stored: &mut StoredPointer,
        leaves: Leaves,
    ) -> Result<u64> {
        if stored.is_hole() {
            return Ok(0);
        }
        let claimed = stored
            .decode(&store.layout)
            .and_then(|pointer| self.claim(store, node, pointer, leaves).map(|()| pointer));
        let home = match claimed {
            Ok(Pointer::Virtual(home) | Pointer::Direct(home)) if node.depth > 0 => home,
            Ok(_) => return Ok(1),
            Err(crate::Error::Damaged(what)) => {
                self.faults.push(format!("{what}: dropped"));
                *stored = Pointer::Hole.into();
                return Ok(0);
            }
            Err(error) => return Err(error),
        };
        let before = *store.read(home, node.label())?.get::<Pointers>();
        let (mut after, mut blocks) = (before, 0);
        for (slot, stored) in after.iter_mut().enumerate() {
            blocks += self.prune(store, node.child(slot), stored, leaves)?;
        }
        if blocks == 0 {
            self.faults
                .push(format!("{} is empty: dropped", node.label()));
            if stored.is_direct() {
                self.unclaimed.insert(home, ())?;
                self.named -= 1;
            } else {
                self.used.remove(home);
            }
            *stored = Pointer::Hole.into();
            return Ok(0);
        }
        if after != before {
            store.write(home, node.label(), 0, after.as_bytes())?;
        }
        store.trim_cache();
        Ok(blocks + 1)
    }

    fn check_tree(
        &mut self,
        store: &mut Store,
        owner: InodeNumber,
        mut tree: Tree,
        leaves: Leaves,
    ) -> Result<Tree> {
        let (mut blocks, faults) = (0, self.faults.len());
        for (slot, stored) in tree.roots.iter_mut().enumerate() {
            blocks += self.prune(store, Node::root(owner, slot), stored, leaves)?;
        }
        if tree.blocks != blocks && self.faults.len() == faults {
            self.faults.push(format!(
                "inode {owner} counts {} blocks, and has {blocks}: corrected",
                tree.blocks
            ));
        }
        tree.blocks = blocks.into();
        Ok(tree)
    }

    /// Returns whether the inode is still in use.
    fn check_inode(&mut self, volume: &mut Volume, number: InodeNumber) -> Result<bool> {
        let Some((&before, Blocks { home, .. })) = volume.find_slot(number)? else {
            return Ok(false);
        };
        let (mut after, is_link) = (before, before.inode.file_type() == libc::S_IFLNK);
        let is_orphan = before.inode.links == 0;
        if !before.inode.is_sound() || (is_link && !is_orphan && volume.read_link(number).is_err())
        {
            self.faults.push(format!(
                "inode {number} has no valid type, size or target: cleared"
            ));
            after = Slot::new_zeroed();
        }
        let leaves = match after.inode.file_type() {
            libc::S_IFREG => Leaves::Data,
            libc::S_IFDIR => Leaves::Metadata(Kind::Directory, u64::MAX),
            _ => Leaves::Metadata(Kind::Symlink, if is_link { 2 } else { 0 }),
        };
        after.tree = self.check_tree(&mut volume.store, number, after.tree, leaves)?;
        if after != before {
            // Not `replace_inode`, which may free the block, while the bitmaps are not to be trusted yet.
            let (label, slot) = table_place(number);
            volume
                .store
                .modify_part(home, label, 0..BODY)?
                .get_mut::<Slots>()[slot] = after;
        }
        Ok(after.inode.mode != 0)
    }
}

/// Makes the group table, the bitmaps and the summary say that just `used` is in use. Returns how
/// many of them did not.
fn mark_blocks(store: &mut Store, used: &BlockSet) -> Result<u64> {
    let mut wrong = u64::from(store.summary.allocated != used.len());
    store.summary.allocated = used.len().into();
    for group in 0..store.layout.groups() {
        let (wanted, (address, label, _)) = (used.group(group), store.counts_of(group));
        if store.read(address, label).is_err() {
            store.create(address, label)?;
            wrong += 1;
        }
        let count = if *wanted == EMPTY {
            0
        } else {
            wanted.iter().map(|byte| byte.count_ones()).sum()
        };
        if store.used_in(group)? != count
            || !store.bitmaps(group).is_ok_and(|(found, _)| found == wanted)
        {
            store
                .create(store.layout.bitmap(group), Kind::Bitmap.at(group))?
                .body = *wanted;
            store.set_used(group, count)?;
            wrong += 1;
        }
        store.trim_cache();
    }
    Ok(wrong)
}

/// Makes the inode bitmap say `wanted`, and returns whether it did not.
fn mark_inodes(volume: &mut Volume, mut wanted: BTreeMap<u64, Bitmap>) -> Result<bool> {
    let (store, mut differs) = (&mut volume.store, false);
    let (tree, mut start) = (Blocks::OF_BITMAP, 0);
    while let Some((index, _)) = tree.next(store, start)? {
        wanted.entry(index).or_insert(EMPTY);
        start = index + 1;
    }
    for (index, bits) in wanted {
        let label = Kind::InodeBitmap.of(BITMAP, index);
        let home = tree.find_or_add(store, label)?;
        if store.read(home, label)?.body != bits {
            store.write(home, label, 0, &bits)?;
            differs = true;
        }
    }
    Ok(differs)
}

/// Returns the number of direct blocks that no file has.
pub(super) fn check(volume: &mut Volume, faults: &mut Vec<String>) -> Result<u64> {
    const NUMBERS: u64 = 1 << InodeNumber::BITS;
    let (summary, store) = (*volume.store.summary, &mut volume.store);
    let mut check = BlockCheck {
        faults,
        used: BlockSet::new(store.layout),
        named: 0,
        unclaimed: store.device.list_direct()?,
    };
    let table = Leaves::Metadata(Kind::Inodes, NUMBERS / INODES_PER_BLOCK as u64);
    store.summary.inode_table = check.check_tree(store, TABLE, summary.inode_table, table)?;
    let bits = Leaves::Metadata(Kind::InodeBitmap, NUMBERS.div_ceil(BITS));
    store.summary.inode_bitmap = check.check_tree(store, BITMAP, summary.inode_bitmap, bits)?;

    let (mut in_use, mut inodes, mut last) = (BTreeMap::new(), 0, 0);
    while let Some(number) = volume.inode_after(last)? {
        if check.check_inode(volume, number)? {
            bitmap::set(
                in_use.entry(u64::from(number) / BITS).or_insert(EMPTY),
                u64::from(number) % BITS,
                true,
            );
            inodes += 1;
        }
        last = number;
    }

    let BlockCheck {
        used,
        named,
        unclaimed,
        ..
    } = check;
    if summary.inodes != inodes || summary.named != named {
        faults.push(format!(
            "the summary counts {} inodes and {} names, of {inodes} and {named}: corrected",
            summary.inodes, summary.named
        ));
        (volume.store.summary.inodes, volume.store.summary.named) = (inodes.into(), named.into());
    }
    if mark_blocks(&mut volume.store, &used)? > 0 {
        faults.push("the bitmaps or their counts differ from the blocks in use: rebuilt".into());
    }
    if mark_inodes(volume, in_use)? {
        faults.push("the inode bitmap differs from the inodes in use: rebuilt".into());
    }
    Ok(unclaimed.len() as u64)
}
