// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving the pointers of some trees their physical addresses, from the bottom up.
//!
//! Changing a block moves it, so its own pointer can be settled only after it has reached its home.
//! Hence the walk goes level by level, with a checkpoint between two.

use super::Outcome;
use crate::{
    device::file_of,
    format::{InodeNumber, Pointer, Renames, StoredPointer, Tree, FAN_OUT, LEVELS, TABLE},
    store::Store,
    tree::{self, Node, Pointers},
    Result, Volume,
};
use flashbed_client::{abi::FLASHBED_LOG_UNITS, Descriptor};
use zerocopy::IntoBytes;

/// The level of a tree's own pointers, above all its indirect blocks.
const ROOTS: u32 = LEVELS + 1;

/// A place among some trees, none of which holds another's roots.
pub(super) struct Walk {
    owners: Vec<InodeNumber>,
    level: u32,
    owner: usize,
    /// The first of that file's blocks that this level has not covered.
    from: u64,
}

/// What holds pointers.
#[derive(Clone, Copy)]
pub(super) enum Holder {
    /// With its address.
    Indirect(Node, u64),
    Roots(InodeNumber),
}

impl Holder {
    /// For a request to flush it.
    pub(super) fn descriptor(self) -> Descriptor {
        match self {
            Self::Indirect(_, home) => Descriptor::in_file(home, 0),
            Self::Roots(owner) => Descriptor::in_file(0, file_of(owner)),
        }
    }
}

impl Walk {
    pub(super) fn new(owners: Vec<InodeNumber>) -> Self {
        Self {
            owners,
            level: 1,
            owner: 0,
            from: 0,
        }
    }

    pub(super) fn first_owner(&self) -> InodeNumber {
        self.owners.first().copied().unwrap_or(TABLE)
    }

    /// Goes to the next holder, unless it is at one.
    pub(super) fn seek(&mut self, volume: &mut Volume) -> Result<Option<Holder>> {
        while self.level <= ROOTS {
            let Some(&owner) = self.owners.get(self.owner) else {
                volume.settle()?;
                (self.level, self.owner) = (self.level + 1, 0);
                continue;
            };
            volume.store.trim_cache();
            if self.level == ROOTS {
                return Ok(Some(Holder::Roots(owner)));
            }
            let next = match volume.blocks_of(owner)? {
                Some(blocks) => blocks.next_at(&mut volume.store, self.from, self.level)?,
                None => None,
            };
            match next {
                Some((node, pointer)) => {
                    return Ok(Some(Holder::Indirect(
                        node,
                        tree::address(pointer, node.label())?,
                    )))
                }
                None => (self.owner, self.from) = (self.owner + 1, 0),
            }
        }
        Ok(None)
    }

    /// Renames what the holder that it is at points to, and moves past it.
    pub(super) fn pass(
        &mut self,
        volume: &mut Volume,
        holder: Holder,
        outcome: &mut Outcome,
    ) -> Result {
        if volume.store.log_is_full() {
            volume.sync()?;
        }
        for node in volume.step(|volume| volume.rename_under(holder))? {
            *match (node.depth, node.owner) {
                (1.., _) => &mut outcome.indirect_blocks,
                (0, TABLE) => &mut outcome.inode_blocks,
                (0, _) => &mut outcome.data_blocks,
            } += 1;
        }
        match holder {
            Holder::Indirect(node, _) => self.from = node.covers().end,
            Holder::Roots(_) => self.owner += 1,
        }
        Ok(())
    }
}

impl Store {
    /// Whether to commit before the pointers of another block are renamed.
    fn log_is_full(&self) -> bool {
        self.renames.len() + FAN_OUT > FLASHBED_LOG_UNITS as usize * Renames::CAPACITY
    }

    /// Returns the pointer that takes the place of the one to `unit`. It works from the next commit on.
    fn rename(&mut self, unit: Descriptor) -> Result<Pointer> {
        match self.layout.pointer_to(unit.name.address) {
            Pointer::Virtual(address) => {
                self.hold(address)?;
                self.summary.named += 1;
            }
            _ => self.forget(unit.name.address)?,
        }
        self.renames.push(unit);
        Ok(Pointer::Direct(unit.ticket))
    }
}

impl Volume {
    /// Returns the places of the pointers that have changed.
    fn rename_under(&mut self, holder: Holder) -> Result<Vec<Node>> {
        let renamed;
        match holder {
            Holder::Indirect(node, home) => {
                let mut pointers = *self.store.read(home, node.label())?.get::<Pointers>();
                renamed = self.rename_all((0..).map(|slot| node.child(slot)), &mut pointers)?;
                if !renamed.is_empty() {
                    self.store
                        .write(home, node.label(), 0, pointers.as_bytes())?;
                }
            }
            Holder::Roots(owner) => {
                let Some(blocks) = self.blocks_of(owner)? else {
                    return Ok(Vec::new());
                };
                let mut tree = *blocks.tree(&mut self.store)?;
                renamed = self.rename_all(
                    (0..tree::ROOTS).map(|slot| Node::root(owner, slot)),
                    &mut tree.roots,
                )?;
                if !renamed.is_empty() {
                    *blocks.modify(&mut self.store, 0..size_of::<Tree>())? = tree;
                }
            }
        }
        Ok(renamed)
    }

    fn rename_all(
        &mut self,
        nodes: impl Iterator<Item = Node>,
        pointers: &mut [StoredPointer],
    ) -> Result<Vec<Node>> {
        let (mut places, mut addresses, mut renamed) = (Vec::new(), Vec::new(), Vec::new());
        for (stored, node) in pointers.iter_mut().zip(nodes) {
            if let Some(address) = stored.decode(&self.store.layout)?.address() {
                places.push((stored, node));
                addresses.push(address);
            }
        }
        for (unit, (stored, node)) in self
            .store
            .device
            .get_addresses(&addresses)?
            .into_iter()
            .zip(places)
        {
            if unit.ticket != 0 && unit.ticket != unit.name.address {
                *stored = self.store.rename(unit)?.into();
                renamed.push(node);
            }
        }
        Ok(renamed)
    }
}
