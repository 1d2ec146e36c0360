// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The shape and the times of the flash, and the arithmetic of its addresses.

use crate::model::types::{Block, Name, Nanos, Page, Physical};

/// The shape of the flash. Every count is at least 1.
///
/// Planes work in parallel. Dies and packages group them, and so decide which share a channel.
/// Consecutive planes lie in consecutive packages, and those on consecutive channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// Buses between the controller and the packages.
    pub channels: u64,
    /// Packages in the device.
    pub packages: u64,
    /// Dies in a package.
    pub dies_per_package: u64,
    /// Planes in the device.
    pub planes: u64,
    /// Erase blocks in a plane.
    pub blocks_per_plane: u64,
    /// Pages in an erase block.
    pub pages_per_block: u64,
    /// Units in a page.
    pub units_per_page: u64,
    /// Bytes in a unit.
    pub unit_bytes: u64,
}

/// The quotient and the remainder. Most counts are powers of two, and a division is slow.
#[inline(always)]
fn divide(number: u64, count: u64) -> (u64, u64) {
    let mask = count.wrapping_sub(1);
    if count & mask == 0 {
        (number.wrapping_shr(count.trailing_zeros()), number & mask)
    } else {
        (number / count, number % count)
    }
}

impl Geometry {
    /// Erase blocks in the device.
    #[inline]
    pub fn blocks(&self) -> u64 {
        self.planes * self.blocks_per_plane
    }

    /// Units in the flash.
    #[inline]
    pub fn units(&self) -> u64 {
        self.blocks() * self.units_per_block()
    }

    /// Units in an erase block.
    #[inline]
    pub fn units_per_block(&self) -> u64 {
        self.pages_per_block * self.units_per_page
    }

    /// Bytes in a page.
    #[inline]
    pub fn page_bytes(&self) -> u64 {
        self.units_per_page * self.unit_bytes
    }

    /// The page that holds the unit at `offset`, whether that counts in a block or in the flash.
    #[inline]
    pub(crate) fn page_at(&self, offset: u64) -> u64 {
        // A page is a power of two.
        offset >> self.units_per_page.trailing_zeros()
    }

    /// The position of that unit in its page.
    #[inline]
    fn within_page(&self, offset: u64) -> u64 {
        offset & self.units_per_page.wrapping_sub(1)
    }

    /// The plane that holds `block`.
    #[inline]
    pub fn plane_of(&self, block: Block) -> u64 {
        divide(block.0, self.planes).1
    }

    /// The package that holds `plane`.
    #[inline]
    pub fn package_of(&self, plane: u64) -> u64 {
        plane % self.packages
    }

    /// The die, within its package, that holds `plane`.
    pub fn die_of(&self, plane: u64) -> u64 {
        plane / self.packages % self.dies_per_package
    }

    /// The channel that `plane` is reached through.
    #[inline]
    pub fn channel_of(&self, plane: u64) -> u64 {
        self.package_of(plane) % self.channels
    }

    /// The block that holds `unit`, and its position there.
    #[inline]
    pub fn split(&self, unit: Physical) -> (Block, u64) {
        let (block, offset) = divide(unit.0, self.units_per_block());
        (Block(block), offset)
    }

    /// The address in the name of `unit`. Names go across the planes, page by page, as writes do.
    #[inline(always)]
    pub(crate) fn address_of(&self, unit: Physical) -> u64 {
        let (block, offset) = self.split(unit);
        let (stripe, plane) = (block.0 / self.planes, block.0 % self.planes);
        let row = stripe * self.pages_per_block + self.page_at(offset);
        (row * self.planes + plane) * self.units_per_page + self.within_page(offset)
    }

    /// The name of the data at `unit`, whose write had the sequence number `stamp`.
    #[inline]
    pub(crate) fn name_of(&self, unit: Physical, stamp: u64) -> Name {
        let address = self.address_of(unit);
        Name { address, stamp }
    }

    /// The reverse of [`Geometry::address_of`].
    #[inline(always)]
    pub(crate) fn at_address(&self, address: u64) -> Physical {
        let page = self.page_at(address);
        let (row, plane) = (page / self.planes, page % self.planes);
        let (stripe, index) = divide(row, self.pages_per_block);
        let block = Block(stripe * self.planes + plane);
        self.unit_of_page(Page { block, index }, self.within_page(address))
    }

    /// The unit at `offset` in `block`.
    #[inline]
    pub(crate) fn unit(&self, block: Block, offset: u64) -> Physical {
        Physical(block.0 * self.units_per_block() + offset)
    }

    /// The unit at `offset` in `page`.
    #[inline]
    pub(crate) fn unit_of_page(&self, page: Page, offset: u64) -> Physical {
        self.unit(page.block, page.index * self.units_per_page + offset)
    }
}

/// The times that flash operations are made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// From the cells into the plane's register.
    pub read: Nanos,
    /// From the register into the cells.
    pub program: Nanos,
    /// Of a block.
    pub erase: Nanos,
    /// A command on the bus.
    pub bus_control: Nanos,
    /// A unit on the bus.
    pub bus_unit: Nanos,
    /// An access to the register.
    pub register: Nanos,
    /// An access to the controller's RAM.
    pub ram: Nanos,
}
