// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What all other layers use: types, errors, memory, tables, settings and counters.

pub(crate) mod checksum;
pub mod error;
pub(crate) mod geometry;
pub(crate) mod hash;
pub(crate) mod hash_table;
pub mod history;
pub(crate) mod interface;
pub mod latency;
pub(crate) mod lru;
pub mod memory;
pub mod name;
pub(crate) mod pool;
pub(crate) mod prelude;
pub(crate) mod request;
pub mod settings;
pub mod stats;
pub(crate) mod storage;
pub(crate) mod table;
pub mod types;
pub mod upcall;
pub(crate) mod variation;
pub(crate) mod words;
