// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Who chooses where a new block of data goes.

/// Who chooses the place of a file's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
        [Self::Ext2, Self::Nameless]
            .into_iter()
            .find(|&placement| placement as u32 == number)
    }

    /// As `nwfs mkfs --placement` takes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ext2 => "ext2",
            Self::Nameless => "nameless",
            Self::Object => "object",
        }
    }
}
