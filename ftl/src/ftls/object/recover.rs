// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on: the drive is as the root with the highest sequence number says.

use super::{
    format::{Key, Kind, Place, Stream, Tag},
    log::{Log, Segment},
    ObjectFtl,
};
use crate::model::{
    parts::store::{Clock, Io},
    prelude::*,
};

impl<P: Platform> ObjectFtl<P> {
    pub(super) fn rebuild_from(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result {
        // For each stream: the highest sequence number, and the end of the segment that has it.
        let mut newest = [(0, 0); 3];
        let mut root = (0, 0, 0);
        let (log, mut read) = (&mut self.tree.log, now);
        while let Some((segment, end)) = log.segments.find_next(flash)? {
            P::relax();
            let (first, mut found) = (segment * log.segments.units, Stream::Data);
            for address in first..end {
                if address % log.segments.geometry.units_per_page == 0 {
                    read = read.max(flash.read_oob(log.segments.page(address).block, now)?);
                }
                let Some(oob) = flash.inspect(log.segments.unit(address)) else {
                    continue;
                };
                let Some((tag, stream)) = Tag::of(&oob) else {
                    continue;
                };
                let newest = newest.at_mut(stream as u64)?;
                (*newest, found) = ((oob.sequence, end).max(*newest), stream);
                if tag.kind == Kind::Root {
                    root = root.max((oob.sequence, address, tag.clock));
                }
            }
            if end == first {
                log.segments
                    .erase(&mut Io::new(flash, &mut (), now), segment, 0)?;
            } else {
                let (stream, live) = (found, 0);
                log.segments.readmit(segment, Segment { stream, live })?;
            }
        }
        log.sequence = flash.sequence();
        let (sequence, address, clock) = root;
        self.tree.root = (sequence > 0).then_some(Place::page(address, sequence));
        self.clock = Clock::resume(clock);

        let none = &mut ();
        let io = &mut Io::new(flash, none, read);
        self.walk(io, &mut Log::refer)?;
        self.reopen(io, newest.map(|(_, end)| end))
    }

    /// Calls `visit` for each node of the tree, and for each place that it refers to.
    pub(super) fn walk(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        visit: &mut dyn FnMut(&mut Log<P>, Place) -> Result,
    ) -> Result {
        let Some(root) = self.tree.root else {
            return Ok(());
        };
        visit(&mut self.tree.log, root)?;
        let first = self.tree.ceiling(io, Key::default())?;
        let mut next = first.map(|entry| entry.key);
        while let Some(key) = next {
            P::relax();
            let (entry, above) = self.tree.search(io, key, |log, place, least| {
                let is_one_page = place.len == 1 && !place.is_piece();
                ensure(is_one_page, "a node is not one page")?;
                if least == key && place != root {
                    visit(log, place)
                } else {
                    Ok(())
                }
            })?;
            let entry = entry.unwrap_or_default();
            let end = Key::new(key.id, key.part + entry.place.parts());
            let is_apart = entry.key == key && above.is_none_or(|above| above >= end);
            ensure(is_apart, "the parts of an object overlap")?;
            visit(&mut self.tree.log, entry.place)?;
            next = above;
        }
        Ok(())
    }

    /// Each log goes on where it ended. What was written after the root, or half erased, is freed.
    fn reopen(&mut self, io: &mut Io<'_, P::Payload>, ends: [u64; 3]) -> Result {
        let (units, mut page) = (self.tree.log.segments.units, self.new_page()?);
        for (stream, end) in Stream::ALL.into_iter().zip(ends) {
            let log = &mut self.tree.log;
            let segment = log.segments.get(end / units);
            let segment = segment.filter(|segment| end % units != 0 && segment.stream == stream);
            if segment.is_some_and(|segment| segment.live > 0 || stream == Stream::Atime) {
                *log.head(stream)? = Some(end);
            }
        }
        let end = self.tree.log.head(Stream::Atime)?.unwrap_or(0);
        for address in end - end % units..end {
            let found = self.tree.log.read(io, address, false, &mut page)?;
            let is_journal = |(tag, _): &(Tag, u64)| tag.kind == Kind::Atimes && tag.fits(&page);
            if let Some((tag, _)) = found.filter(is_journal) {
                let entries = page.get(..tag.len.into()).unwrap_or_default();
                self.atimes.replay(entries, io.flash.memory())?;
            }
        }
        let log = &mut self.tree.log;
        for segment in 0..log.segments.used {
            let live = log.segments.get(segment).map(|segment| segment.live);
            if live == Some(0) && !log.is_open(segment) {
                log.segments.erase(io, segment, log.segments.blocks)?;
            }
        }
        Ok(())
    }
}
