// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The map from a file's blocks to pointers. An indirect block exists only while it has a pointer.

use super::{
    error::damaged,
    format::{
        InodeNumber, Kind, Label, Pointer, Slot, StoredPointer, Tree, BITMAP, DIRECT, FAN_OUT,
        INODES_PER_BLOCK, LEVELS, TABLE,
    },
    store::Store,
    Error, Result,
};
use crate::home::{self, posix, IntoBytes};
use core::{mem::offset_of, ops::Range};

pub(crate) type Pointers = [StoredPointer; FAN_OUT];
pub(crate) type Slots = [Slot; INODES_PER_BLOCK];

const POINTER: usize = size_of::<StoredPointer>();
pub(crate) const ROOTS: usize = DIRECT + LEVELS as usize;

/// The blocks that a pointer covers, by its depth.
const SPANS: [u64; LEVELS as usize + 1] = {
    let span = FAN_OUT as u64;
    [1, span, span.pow(2), span.pow(3), span.pow(4)]
};

/// The place of a pointer in a tree.
#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub(crate) owner: InodeNumber,
    /// The first of the file's blocks that it covers.
    pub(crate) first: u64,
    /// The indirect blocks between it and them.
    pub(crate) depth: u32,
}

impl Node {
    /// That of a slot of [`Tree::roots`].
    pub(crate) fn root(owner: InodeNumber, slot: usize) -> Self {
        let depth = (slot + 1).saturating_sub(DIRECT);
        let before = SPANS[..depth].iter().skip(1).sum::<u64>();
        Self {
            owner,
            first: slot.min(DIRECT) as u64 + before,
            depth: depth as u32,
        }
    }

    /// The root that covers a block, and its slot.
    pub(crate) fn root_of(owner: InodeNumber, index: u64) -> Option<(usize, Self)> {
        if index < DIRECT as u64 {
            return Some((
                index as usize,
                Self {
                    owner,
                    first: index,
                    depth: 0,
                },
            ));
        }
        let mut first = DIRECT as u64;
        for depth in 1..LEVELS + 1 {
            let node = Self {
                owner,
                first,
                depth,
            };
            first = node.covers().end;
            if index < first {
                return Some((DIRECT - 1 + depth as usize, node));
            }
        }
        None
    }

    pub(crate) fn span(self) -> u64 {
        SPANS[self.depth as usize]
    }

    pub(crate) fn covers(self) -> Range<u64> {
        self.first..self.first + self.span()
    }

    pub(crate) fn child(self, slot: usize) -> Self {
        let below = Self {
            depth: self.depth - 1,
            ..self
        };
        Self {
            first: self.first + slot as u64 * below.span(),
            ..below
        }
    }

    fn slot_of(self, index: u64) -> usize {
        (index.saturating_sub(self.first) / self.child(0).span()) as usize
    }

    /// Of the indirect block that it points to.
    pub(crate) fn label(self) -> Label {
        Kind::Indirect.of(self.owner, (self.first << 3) | u64::from(self.depth))
    }
}

/// The block that holds `label`. Metadata is never nameless.
pub(crate) fn address(pointer: Pointer, label: Label) -> Result<u64> {
    pointer
        .address()
        .ok_or_else(|| damaged!("no block holds {label}"))
}

/// The block of the inode table that has an inode, and its slot there.
pub(crate) fn table_place(number: InodeNumber) -> (Label, usize) {
    (
        Kind::Inodes.of(TABLE, u64::from(number) / INODES_PER_BLOCK as u64),
        number as usize % INODES_PER_BLOCK,
    )
}

/// The place of a pointer in a lowest indirect block.
#[derive(Clone, Copy)]
pub(crate) struct Leaf {
    home: u64,
    label: Label,
    slot: usize,
}

impl Leaf {
    /// [`Blocks::set`] without its descent, for when neither the old nor the new `pointer` is a hole.
    pub(crate) fn set(self, store: &mut Store, pointer: Pointer) -> Result {
        let stored = StoredPointer::from(pointer);
        store.write(
            self.home,
            self.label,
            self.slot * POINTER,
            stored.as_bytes(),
        )
    }
}

/// Leads to a tree, which is read and changed where it is stored. It holds while its owner exists,
/// unless that is de-virtualized.
#[derive(Clone, Copy)]
pub(crate) struct Blocks {
    pub(crate) owner: InodeNumber,
    /// The block that has the owner's inode. The two trees in the summary have none.
    pub(crate) home: u64,
}

impl Blocks {
    pub(crate) const OF_TABLE: Self = Self {
        owner: TABLE,
        home: 0,
    };
    pub(crate) const OF_BITMAP: Self = Self {
        owner: BITMAP,
        home: 0,
    };

    pub(crate) fn tree(self, store: &mut Store) -> Result<&Tree> {
        let (label, slot) = table_place(self.owner);
        Ok(match self.owner {
            TABLE => &store.summary.inode_table,
            BITMAP => &store.summary.inode_bitmap,
            _ => &store.read(self.home, label)?.get::<Slots>()[slot].tree,
        })
    }

    /// The caller changes only `part` of the tree's bytes.
    pub(crate) fn modify(self, store: &mut Store, part: Range<usize>) -> Result<&mut Tree> {
        let (label, slot) = table_place(self.owner);
        let start = slot * size_of::<Slot>() + offset_of!(Slot, tree);
        let part = start + part.start..start + part.end;
        Ok(match self.owner {
            TABLE => &mut store.modify_summary()?.inode_table,
            BITMAP => &mut store.modify_summary()?.inode_bitmap,
            _ => {
                &mut store
                    .modify_part(self.home, label, part)?
                    .get_mut::<Slots>()[slot]
                    .tree
            }
        })
    }

    fn root_of(self, index: u64) -> Result<(usize, Node)> {
        Node::root_of(self.owner, index).ok_or(Error::Refused(posix::EFBIG))
    }

    pub(crate) fn get(self, store: &mut Store, index: u64) -> Result<Pointer> {
        self.descend(store, index).map(|(pointer, _)| pointer)
    }

    /// The same, with the place of the pointer if that is in an indirect block.
    #[inline]
    pub(crate) fn descend(self, store: &mut Store, index: u64) -> Result<(Pointer, Option<Leaf>)> {
        let (slot, mut node) = self.root_of(index)?;
        let (mut stored, mut leaf) = (self.tree(store)?.roots[slot], None);
        loop {
            let pointer = stored.decode(&store.layout)?;
            if node.depth == 0 || pointer == Pointer::Hole {
                return Ok((pointer, leaf.filter(|_| node.depth == 0)));
            }
            let (label, slot) = (node.label(), node.slot_of(index));
            let home = address(pointer, label)?;
            stored = store.read(home, label)?.get::<Pointers>()[slot];
            (node, leaf) = (node.child(slot), Some(Leaf { home, label, slot }));
        }
    }

    /// The first block from `start` on that is no hole.
    pub(crate) fn next(self, store: &mut Store, start: u64) -> Result<Option<(u64, Pointer)>> {
        Ok(self
            .next_at(store, start, 0)?
            .map(|(node, pointer)| (node.first, pointer)))
    }

    /// The first pointer at `depth` that covers a block from `start` on, and is no hole.
    pub(crate) fn next_at(
        self,
        store: &mut Store,
        start: u64,
        depth: u32,
    ) -> Result<Option<(Node, Pointer)>> {
        let mut slot = Node::root_of(self.owner, start).map_or(ROOTS, |(slot, _)| slot);
        while let Some((found, stored)) = first_in_use(&self.tree(store)?.roots, slot) {
            let node = Node::root(self.owner, found);
            if node.depth >= depth {
                if let Some(found) = next_under(store, node, stored, start, depth)? {
                    return Ok(Some(found));
                }
            }
            slot = found + 1;
        }
        Ok(None)
    }

    /// Changes a pointer, and returns the old one.
    pub(crate) fn set(self, store: &mut Store, index: u64, pointer: Pointer) -> Result<Pointer> {
        let (slot, node) = self.root_of(index)?;
        let before = self.tree(store)?.roots[slot];
        let (mut after, mut added) = (before, 0);
        let old = set_under(store, node, &mut after, (index, pointer), &mut added)?;
        if after != before {
            let start = offset_of!(Tree, roots) + slot * POINTER;
            self.modify(store, start..start + POINTER)?.roots[slot] = after;
        }
        if added != 0 {
            let blocks = &mut self.modify(store, 0..offset_of!(Tree, roots))?.blocks;
            *blocks = blocks.get().saturating_add_signed(added).into();
        }
        Ok(old)
    }

    /// Where the block of metadata `label` is, if the tree has it.
    pub(crate) fn find(self, store: &mut Store, label: Label) -> Result<Option<u64>> {
        match self.get(store, label.index)? {
            Pointer::Hole => Ok(None),
            pointer => address(pointer, label).map(Some),
        }
    }

    /// The same, but adds an empty one if it has not.
    pub(crate) fn find_or_add(self, store: &mut Store, label: Label) -> Result<u64> {
        if let Some(home) = self.find(store, label)? {
            return Ok(home);
        }
        let home = store.allocate_for(label)?;
        self.set(store, label.index, Pointer::Virtual(home))
            .map(|_| home)
    }

    /// Makes a hole of a block, and gives up its space.
    pub(crate) fn remove(self, store: &mut Store, index: u64) -> Result {
        let old = self.set(store, index, Pointer::Hole)?;
        store.release(old)
    }
}

/// Adds to `added` the blocks that the tree gains.
fn set_under(
    store: &mut Store,
    node: Node,
    stored: &mut StoredPointer,
    (index, pointer): (u64, Pointer),
    added: &mut i64,
) -> Result<Pointer> {
    let here = stored.decode(&store.layout)?;
    if node.depth == 0 {
        replace(stored, pointer, added);
        return Ok(here);
    }
    let (label, slot) = (node.label(), node.slot_of(index));
    let home = match here {
        Pointer::Hole => store.allocate_for(label)?,
        _ => address(here, label)?,
    };
    replace(stored, store.layout.pointer_to(home), added);

    let before = store.read(home, label)?.get::<Pointers>()[slot];
    let mut after = before;
    let old = set_under(store, node.child(slot), &mut after, (index, pointer), added)?;
    // The lowest block joins the transaction even if it stays the same: see `Volume::prepare_write`.
    if node.depth == 1 || after != before {
        store.write(home, label, slot * POINTER, after.as_bytes())?;
        if after.is_hole() && is_empty(store.read(home, label)?.get(), slot) {
            store.release(store.layout.pointer_to(home))?;
            replace(stored, Pointer::Hole, added);
        }
    }
    Ok(old)
}

fn replace(stored: &mut StoredPointer, pointer: Pointer, added: &mut i64) {
    *added += i64::from(stored.is_hole()) - i64::from(pointer == Pointer::Hole);
    *stored = pointer.into();
}

/// Blocks are removed in ascending order, so it looks after the `emptied` slot first.
fn is_empty(pointers: &Pointers, emptied: usize) -> bool {
    first_in_use(pointers, emptied).is_none() && first_in_use(&pointers[..emptied], 0).is_none()
}

fn first_in_use(pointers: &[StoredPointer], start: usize) -> Option<(usize, StoredPointer)> {
    let slot = start
        + pointers
            .get(start..)?
            .iter()
            .position(|stored| !stored.is_hole())?;
    Some((slot, pointers[slot]))
}

/// `stored` is no hole, and `node` does not end before `start`.
fn next_under(
    store: &mut Store,
    node: Node,
    stored: StoredPointer,
    start: u64,
    depth: u32,
) -> Result<Option<(Node, Pointer)>> {
    let pointer = stored.decode(&store.layout)?;
    if node.depth == depth {
        return Ok(Some((node, pointer)));
    }
    let (home, mut slot) = (address(pointer, node.label())?, node.slot_of(start));
    while let Some((found, stored)) =
        first_in_use(store.read(home, node.label())?.get::<Pointers>(), slot)
    {
        if let Some(found) = next_under(store, node.child(found), stored, start, depth)? {
            return Ok(Some(found));
        }
        slot = found + 1;
        home::relax();
    }
    Ok(None)
}
