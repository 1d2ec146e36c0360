// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lists of blocks, linked through the blocks' records.

use super::Record;
use crate::model::prelude::*;

/// A block is on at most one list of each kind.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// In the order in which they were closed, or freed.
    Age,
    /// Equally full, in the order in which they last changed.
    Rank,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Links {
    previous: Link,
    next: Link,
}

impl Links {
    pub(super) fn next(self) -> Option<Block> {
        self.next.block()
    }
}

impl Record {
    #[inline]
    fn links(&mut self, kind: Kind) -> &mut Links {
        match kind {
            Kind::Age => &mut self.by_age,
            Kind::Rank => &mut self.by_rank,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct List {
    head: Link,
    tail: Link,
}

impl List {
    #[inline]
    pub(super) fn head(&self) -> Option<Block> {
        self.head.block()
    }

    #[inline(always)]
    pub(super) fn push<P: Platform>(
        &mut self,
        records: &mut Table<P, Record>,
        kind: Kind,
        block: Block,
    ) -> Result {
        let link = Link::to(block.0);
        *records.entry(block.0)?.links(kind) = Links {
            previous: self.tail,
            next: Link::NONE,
        };
        match self.tail.get() {
            Some(tail) => records.entry(tail)?.links(kind).next = link,
            None => self.head = link,
        }
        self.tail = link;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn remove<P: Platform>(
        &mut self,
        records: &mut Table<P, Record>,
        kind: Kind,
        block: Block,
    ) -> Result {
        let Links { previous, next } = *records.entry(block.0)?.links(kind);
        match previous.get() {
            Some(previous) => records.entry(previous)?.links(kind).next = next,
            None => self.head = next,
        }
        match next.get() {
            Some(next) => records.entry(next)?.links(kind).previous = previous,
            None => self.tail = previous,
        }
        Ok(())
    }

    pub(super) fn iter<'a, P: Platform>(
        &self,
        records: &'a Table<P, Record>,
        kind: Kind,
    ) -> impl Iterator<Item = Block> + 'a {
        core::iter::successors(self.head(), move |block| {
            records.get(block.0).links(kind).next.block()
        })
    }
}
