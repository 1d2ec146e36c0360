// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations that a volume has on any back end.

use crate::{Attributes, Changes, Entry, InodeNumber, NewFile, Rename, Result, Usage, Volume};

/// Declares the trait, and has [`Volume`] answer with its own methods.
macro_rules! operations {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        /// What FUSE asks of a volume.
        pub trait Files {
            $(#[doc = concat!("As [`Volume::", stringify!($name), "`].")] fn $name(&mut self, $($argument: $type),*) $(-> $result)?;)*

            /// As [`Volume::usage`].
            fn statistics(&mut self) -> Result<Usage>;

            /// As [`Volume::unmount`].
            fn unmount(self) -> Result;
        }

        impl Files for Volume {
            $(fn $name(&mut self, $($argument: $type),*) $(-> $result)? {
                Volume::$name(self, $($argument),*)
            })*

            fn statistics(&mut self) -> Result<Usage> {
                Ok(self.usage())
            }

            fn unmount(self) -> Result {
                Volume::unmount(self)
            }
        }
    };
}

operations! {
    fn lookup(directory: InodeNumber, name: &[u8]) -> Result<Attributes>;
    fn create(directory: InodeNumber, name: &[u8], file: NewFile) -> Result<Attributes>;
    fn symlink(directory: InodeNumber, name: &[u8], target: &[u8], file: NewFile) -> Result<Attributes>;
    fn read_link(number: InodeNumber) -> Result<Vec<u8>>;
    fn link(number: InodeNumber, directory: InodeNumber, name: &[u8]) -> Result<Attributes>;
    fn unlink(directory: InodeNumber, name: &[u8]) -> Result;
    fn remove_directory(directory: InodeNumber, name: &[u8]) -> Result;
    fn rename(from: (InodeNumber, &[u8]), to: (InodeNumber, &[u8]), how: Rename) -> Result;
    fn read_directory(number: InodeNumber, position: u64) -> Result<Vec<Entry>>;
    fn attributes(number: InodeNumber) -> Result<Attributes>;
    fn set_attributes(number: InodeNumber, changes: &Changes) -> Result<Attributes>;
    fn note_open(number: InodeNumber);
    fn note_access(number: InodeNumber) -> Result;
    fn read(number: InodeNumber, offset: u64, len: usize) -> Result<Vec<u8>>;
    fn write(number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize>;
    fn allocate(number: InodeNumber, offset: u64, len: u64) -> Result;
    fn punch_hole(number: InodeNumber, offset: u64, len: u64) -> Result;
    fn next_data(number: InodeNumber, offset: u64) -> Result<u64>;
    fn next_hole(number: InodeNumber, offset: u64) -> Result<u64>;
    fn pin(number: InodeNumber);
    fn unpin(number: InodeNumber, count: u64) -> Result;
    fn sync() -> Result;
    fn tick() -> Result;
}
