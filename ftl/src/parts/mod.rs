// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What FTLs are built from, and the trait that they implement.

pub(crate) mod allocation;
pub(crate) mod blocks;
pub(crate) mod chunk;
pub(crate) mod command;
pub(crate) mod copy;
pub(crate) mod ftl;
pub(crate) mod logs;
pub(crate) mod pad_timer;
pub(crate) mod page_map;
pub(crate) mod page_mapping;
pub mod policy;
pub(crate) mod scan;
pub(crate) mod segments;
pub(crate) mod sharing;
pub(crate) mod slc;
pub(crate) mod store;
pub(crate) mod stripes;
pub(crate) mod translation;
