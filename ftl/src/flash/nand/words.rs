// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The contents of the pages that an FTL writes for itself, such as translation pages.
//!
//! Such a page has a number, which is the address in its OOB. Its contents are kept even without
//! `store_data`. Only its newest copy has them, and they pass from one copy to the next. So writing
//! it again needs no memory.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{Cell, Flash, Oob},
};

const NO_WORDS: Error = Error::Corrupt("a translation page is not where it should be");

struct Contents<P: Platform> {
    at: Link,
    words: Option<SharedArray<P, u64>>,
}

impl<P: Platform> Clone for Contents<P> {
    fn clone(&self) -> Self {
        let words = self.words.clone();
        Self { words, ..*self }
    }
}

impl<P: Platform> Default for Contents<P> {
    fn default() -> Self {
        Self {
            at: Link::NONE,
            words: None,
        }
    }
}

#[derive(Clone)]
pub(super) struct OwnPages<P: Platform> {
    contents: Table<P, Contents<P>>,
    count: u64,
    words_in_page: u64,
}

impl<P: Platform> OwnPages<P> {
    pub(super) fn new(count: u64, words_in_page: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            contents: Table::new(count, memory)?,
            count,
            words_in_page,
        })
    }

    /// Returns the words of the page `number`, which get their memory first if need be.
    pub(super) fn reserve(&mut self, number: u64, memory: &mut Memory) -> Result<&mut [u64]> {
        require(number < self.count, Error::OutOfRange)?;
        memory.for_flash(|memory| {
            self.contents.reserve(number, memory)?;
            match &mut self.contents.entry(number)?.words {
                Some(words) => Ok(&mut **words),
                none => Ok(&mut **none.insert(memory.shared::<P, _>(self.words_in_page)?)),
            }
        })
    }

    fn get(&self, number: u64) -> Option<(Physical, &[u64])> {
        let Contents { at, words } = self.contents.find(number)?;
        Some((Physical(at.get()?), words.as_deref()?))
    }
}

impl<P: Platform> Nand<P> {
    pub(super) fn own_words(&self, unit: Physical) -> Result<&[u64]> {
        let oob = self.inspect(unit).ok_or(NO_WORDS)?;
        let found = self.own.get(oob.logical.0);
        let (_, words) = found.filter(|&(at, _)| at == unit).ok_or(NO_WORDS)?;
        Ok(words)
    }

    pub(super) fn program_own(
        &mut self,
        page: Page,
        number: u64,
        ready: Nanos,
    ) -> Result<(&mut [u64], Nanos)> {
        // The least sequence number that is not padding, since it is no write of the host's.
        let oob = Oob::new(Logical(number), 1);
        let done = self.program(page, &mut [Cell::new(None, oob)], ready)?;
        let contents = self.own.contents.entry(number)?;
        contents.at = Link::to(self.geometry.unit_of_page(page, 0).0);
        Ok((contents.words.as_deref_mut().ok_or(NO_WORDS)?, done))
    }

    /// For an image: the first such page from `from` on, with its place and its words.
    pub(crate) fn next_own_page(&self, mut from: u64) -> Option<(u64, Physical, &[u64])> {
        loop {
            from = self.own.contents.next_reserved(from, self.own.count)?;
            match self.own.get(from) {
                Some((at, words)) => return Some((from, at, words)),
                None => from += 1,
            }
        }
    }

    /// Returns the words, to be filled in.
    pub(crate) fn restore_own_page(&mut self, number: u64, at: Physical) -> Result<&mut [u64]> {
        self.own.reserve(number, &mut self.memory)?;
        self.own.contents.entry(number)?.at = Link::to(at.0);
        self.own.reserve(number, &mut self.memory)
    }
}
