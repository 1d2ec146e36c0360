// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The words of `base` that nearly every file above it uses.

pub(crate) use super::{
    error::{ensure, optional, require, At, Error, Result},
    hash::mix,
    hash_table::HashTable,
    lru::Lru,
    memory::{off_stack, off_stack_if, Memory, Payload, Platform},
    settings::{Config, Key, SettingError, Settings},
    stats::{Stat, Stats, Work},
    storage::{Array, Boxed, SharedArray},
    table::Table,
    types::{
        Block, Descriptor, Hint, Link, Logical, Metadata, Name, Nanos, ObjectId, Page, Physical,
        Temperature,
    },
    upcall::EventKind,
    words::{fill_from, put_words, words, words_of},
};
