// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a volume has only in a process.

use super::{temperature::Thermometer, AllocatorState, Link, Use};
use crate::{portable::Hooks, store::Store, InodeNumber, Result, Volume, BLOCK};
use foldhash::HashMap;
use std::{collections::BTreeMap, ops::Range, sync::Arc};

#[derive(Default)]
pub(crate) struct Extras {
    /// Data that has not been written, by its file and its place in that.
    pub(crate) pages: BTreeMap<(InodeNumber, u64), Arc<[u8; BLOCK]>>,
    /// How often each inode is in use outside, which keeps it alive without a link.
    pub(crate) pins: HashMap<InodeNumber, u64>,
    /// Only on a drive that takes temperatures.
    pub(crate) thermometer: Option<Thermometer>,
    /// The allocator for data, unless that is ext2's.
    pub(crate) allocator: Option<AllocatorState>,
}

impl Extras {
    pub(crate) fn observe(&mut self, note: impl FnOnce(&mut Thermometer)) {
        self.thermometer.as_mut().map(note);
    }
}

impl Hooks for Extras {
    fn attach(&mut self, link: &Link) {
        self.thermometer = link.info().takes_temperature.then(Thermometer::new);
    }

    fn has_pages(&self) -> bool {
        !self.pages.is_empty()
    }

    fn write_pages(volume: &mut Volume) -> Result {
        volume.write_pages()
    }

    fn drop_pages(&mut self, number: InodeNumber, blocks: Range<u64>) {
        let pages = self
            .pages
            .range((number, blocks.start)..(number, blocks.end));
        for key in Vec::from_iter(pages.map(|(&key, _)| key)) {
            self.pages.remove(&key);
        }
    }

    fn is_pinned(&self, number: InodeNumber) -> bool {
        self.pins.contains_key(&number)
    }

    fn goal(store: &mut Store) -> Result<Option<u64>> {
        let mut allocator = store.extras.allocator.take();
        let goal = allocator.as_mut().map(|allocator| allocator.goal(store));
        store.extras.allocator = allocator;
        goal.transpose()
    }

    fn note_freed(&mut self, blocks: &Range<u64>) {
        if let Some(allocator) = &mut self.allocator {
            allocator.note_freed(blocks);
        }
    }

    fn note_name(&mut self, number: InodeNumber, name: &[u8]) {
        self.observe(|thermometer| thermometer.name(number, name));
    }

    fn note_created(&mut self, number: InodeNumber) {
        self.observe(|thermometer| thermometer.activate(number, Use::Created));
    }

    fn note_deleted(&mut self, number: InodeNumber) {
        self.observe(|thermometer| thermometer.forget(number));
    }
}
