// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ways to spend `ram` on the map and on data.

use super::{
    aps::Aps,
    jtl::Jtl,
    policy::{Entries, Policy, Victim},
    tree::Tree,
};
use crate::model::prelude::*;

/// Which [`Cache`] a map has.
pub(crate) enum Caching {
    Entries,
    Tree,
    Aps,
    Jtl,
}

#[derive(Clone)]
pub(crate) enum Cache<P: Platform> {
    Entries(Entries<P>),
    Tree(Tree<P>),
    Aps(Aps<P>),
    Jtl(Jtl<P>),
}

macro_rules! forward {
    ($cache:expr, $policy:ident => $call:expr) => {
        match $cache {
            Cache::Entries($policy) => $call,
            Cache::Tree($policy) => $call,
            Cache::Aps($policy) => $call,
            Cache::Jtl($policy) => $call,
        }
    };
}

impl<P: Platform> Cache<P> {
    #[inline(never)]
    pub(super) fn new(config: &Config, caching: Caching, memory: &mut Memory) -> Result<Self> {
        match caching {
            Caching::Tree => Tree::new(config, memory).map(Self::Tree),
            Caching::Aps => Aps::new(config, memory).map(Self::Aps),
            Caching::Jtl => Jtl::new(config, memory).map(Self::Jtl),
            Caching::Entries => Entries::new(config, memory).map(Self::Entries),
        }
    }

    /// Whether a write goes into the cache. APS alone takes long ones too.
    pub(crate) fn takes_write(&self, is_bulk: bool) -> bool {
        match self {
            Self::Entries(_) => false,
            Self::Aps(_) => true,
            Self::Tree(_) | Self::Jtl(_) => !is_bulk,
        }
    }

    /// Whether what is read from flash does.
    pub(crate) fn takes_read(&self, is_bulk: bool) -> bool {
        matches!(self, Self::Jtl(_)) && !is_bulk
    }

    /// Whether data in the cache is found through its entry.
    pub(crate) fn maps_data(&self) -> bool {
        matches!(self, Self::Tree(_) | Self::Jtl(_))
    }

    pub(crate) fn count_request(&mut self) {
        if let Self::Aps(aps) = self {
            aps.count_request();
        }
    }

    pub(super) fn has_page(&self, page: u64) -> bool {
        matches!(self, Self::Tree(tree) if tree.has_page(page))
    }

    pub(super) fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result {
        forward!(self, policy => policy.reserve(uses, memory))
    }

    pub(crate) fn has_entry(&self, unit: Logical) -> bool {
        forward!(self, policy => policy.has_entry(unit))
    }

    pub(super) fn use_entry(&mut self, unit: Logical, is_bulk: bool) -> Result {
        forward!(self, policy => policy.use_entry(unit, is_bulk))
    }

    pub(crate) fn use_data(&mut self, unit: Logical, is_write: bool) -> Result {
        forward!(self, policy => policy.use_data(unit, is_write))
    }

    pub(crate) fn drop_data(&mut self, unit: Logical) -> Result {
        forward!(self, policy => policy.drop_data(unit))
    }

    pub(super) fn is_over(&self) -> bool {
        forward!(self, policy => policy.is_over())
    }

    pub(super) fn evict(&mut self) -> Result<Option<Victim>> {
        forward!(self, policy => policy.evict())
    }

    pub(super) fn map_bytes(&self) -> u64 {
        forward!(self, policy => policy.map_bytes())
    }
}
