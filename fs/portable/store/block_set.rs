// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A set of blocks of the heap, in RAM.

use crate::{
    home::{self, Boxed, Fallible, Vec},
    portable::{
        collections::Map,
        format::{
            bitmap::{self, Bitmap, EMPTY},
            Layout,
        },
        Result,
    },
};
use core::ops::Range;

pub(crate) struct BlockSet {
    layout: Layout,
    groups: Map<Boxed<Bitmap>>,
    len: u64,
}

impl BlockSet {
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            groups: Map::default(),
            len: 0,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Returns whether it is new.
    pub(crate) fn insert(&mut self, address: u64) -> Result<bool> {
        let (group, bit) = self.layout.locate(address);
        let bits = match self.groups.get_mut(group) {
            Some(bits) => bits,
            None => self.groups.add(group, home::zeroed()?)?,
        };
        let is_new = bitmap::set(bits, bit, true);
        self.len += u64::from(is_new);
        Ok(is_new)
    }

    pub(crate) fn remove(&mut self, address: u64) {
        let (group, bit) = self.layout.locate(address);
        if let Some(bits) = self.groups.get_mut(group) {
            self.len -= u64::from(bitmap::set(bits, bit, false));
        }
    }

    pub(crate) fn group(&self, group: u64) -> &Bitmap {
        self.groups.get(group).map_or(&EMPTY, |bitmap| bitmap)
    }

    pub(crate) fn extents(&self) -> Result<Vec<Range<u64>>> {
        let mut extents = Vec::new();
        for group in self.groups.keys()? {
            for extent in bitmap::extents(self.group(group), self.layout.group(group), true) {
                extents.try_push(extent)?;
            }
        }
        Ok(extents)
    }
}
