// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What an FTL offers the host, and how it maps.

use crate::model::registry::Topic;

/// What an FTL offers the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interface {
    /// Logical blocks.
    Block,
    /// Logical blocks, and nameless writes beside them.
    Nameless,
    /// The flash itself, and no logical blocks.
    Raw,
    /// Logical blocks, whose addresses the host can exchange for physical ones.
    Fsdv,
    /// Logical blocks in zones, most of which are written only in order.
    Zoned,
    /// Objects, and no logical blocks.
    Object,
    /// Keys with versions, and logical blocks that are keys too.
    KeyValue,
}

impl Interface {
    /// Whether it has logical blocks.
    pub fn has_blocks(self) -> bool {
        !matches!(self, Self::Raw | Self::Object)
    }

    /// Whether it lays out the bytes of units itself, and so needs payloads that have them.
    pub fn is_store(self) -> bool {
        matches!(self, Self::Object | Self::KeyValue)
    }

    /// Whether the host reads by the addresses of the flash.
    pub(crate) fn has_physical_reads(self) -> bool {
        self.has_names() || self == Self::Object
    }

    /// Whether it has nameless writes, or the host runs an FTL that has.
    pub fn has_names(self) -> bool {
        matches!(self, Self::Nameless | Self::Raw)
    }
}

/// How an FTL maps, which decides the wear levellers that it works with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// By units, with the whole map in RAM.
    Page,
    /// By units, with the map on flash.
    Demand,
    /// By blocks, with a log.
    Hybrid,
    /// The host holds physical addresses.
    Named,
    /// It stores objects or keys.
    Store,
}

/// A row of the registry.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Description {
    /// Its value of the `ftl` setting.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// What it offers the host.
    pub interface: Interface,
    /// How it maps.
    pub family: Family,
    /// Whether it comes from a folder outside the checkout.
    pub is_extension: bool,
    /// What it takes together with the others of its plug-in, and on its own.
    pub(crate) topics: [&'static [Topic]; 2],
}

impl Description {
    /// Whether the settings and counters of `topic` matter to it, whatever its policies.
    pub fn takes(&self, topic: Topic) -> bool {
        topic.is_for_all() || self.topics.iter().any(|topics| topics.contains(&topic))
    }
}
