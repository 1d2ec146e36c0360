// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a new block of data goes. This is all that differs between kinds of device: from here on,
//! reading, writing and freeing go by the tag of each pointer, and one file may have both kinds.

use crate::{
    format::{Inode, Pointer},
    store::Store,
    Result,
};

/// Who chooses the place of a file's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Placement {
    /// The file system, by the allocator of each mount
    Ext2 = 1,
    /// The device, by nameless writes
    Nameless = 2,
    /// The device, which stores each file as an object
    Object = 3,
}

impl Placement {
    pub(crate) fn numbered(number: u32) -> Option<Self> {
        <Self as clap::ValueEnum>::value_variants()
            .iter()
            .copied()
            .find(|&placement| placement as u32 == number && placement != Self::Object)
    }

    /// As `nwfs mkfs --placement` takes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ext2 => "ext2",
            Self::Nameless => "nameless",
            Self::Object => "object",
        }
    }

    /// Takes space for the block of `file` that comes after `previous`.
    pub(crate) fn place(
        self,
        store: &mut Store,
        file: &Inode,
        previous: Pointer,
    ) -> Result<Pointer> {
        match self {
            Self::Ext2 => {
                if let Some(mut focus) = store.focus.take() {
                    let goal = focus.goal(store);
                    store.focus = Some(focus);
                    return store.allocate(goal?).map(Pointer::Virtual);
                }
                let goal = match previous {
                    Pointer::Virtual(address) => address + 1,
                    _ => {
                        store
                            .layout
                            .group(u64::from(file.parent) % store.layout.groups())
                            .start
                    }
                };
                store.allocate(goal).map(Pointer::Virtual)
            }
            Self::Nameless | Self::Object => store.promise().map(|()| Pointer::Promised),
        }
    }
}
