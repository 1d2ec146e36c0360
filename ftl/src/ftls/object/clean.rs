// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Garbage collection. A part of a victim segment is live if the tree points to it.

use super::{
    format::{Entry, Key, Kind, Place, Stream, Tag, PIECE_HEADER},
    nodes::SLACK,
    parts::{piece_at, stream_of},
    ObjectFtl,
};
use crate::model::{parts::store::Io, prelude::*};

/// How many segments are compared for one victim.
const MAX_LOOKS: u64 = 4096;
/// How many victims in a row may leave no more segments free than there have been.
const MAX_FRUITLESS: u32 = 64;
/// Beside those for a commit: the free segments that only a change that frees space may use, and those
/// that garbage collection works in.
pub(super) const FOR_FREEING: u64 = 2;
pub(super) const FOR_CLEANING: u64 = 3;

impl<P: Platform> ObjectFtl<P> {
    /// Before a change that appends so many `pages`, or with 0 only frees space and changes an onode.
    /// Commits or cleans if need be, and takes the memory for the tree.
    pub(super) fn prepare(&mut self, io: &mut Io<'_, P::Payload>, pages: u64) -> Result {
        self.check_consistent()?;
        let kept = self.commit_segments + FOR_FREEING;
        let wanted = kept + FOR_CLEANING + pages.div_ceil(self.tree.log.segments.units);
        let floor = if pages > 0 {
            kept
        } else {
            self.commit_segments
        };
        match self.make_room(io, wanted, floor) {
            Err(Error::Full) if pages == 0 && self.tree.log.segments.available() > 0 => {}
            outcome => outcome?,
        }
        self.prepare_tree(io)
    }

    /// Before a change that adds so many `pages`. Where shared pages are part empty, the flash can fill before
    /// the capacity does. This leaves room to overwrite then, which a file system must do to delete.
    pub(super) fn prepare_growth(&mut self, io: &mut Io<'_, P::Payload>, pages: u64) -> Result {
        self.prepare(io, pages + FOR_FREEING * self.tree.log.segments.units)
    }

    /// Between two changes to the tree: commits if too much of it is dirty, and reserves nodes for the next.
    fn prepare_tree(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        let nodes = &self.tree.nodes;
        if 4 * nodes.dirty > 3 * nodes.most || self.tree.log.has_many_dead() {
            self.commit(io)?;
        }
        self.tree.nodes.reserve(SLACK, io.flash.memory())
    }

    /// Cleans until `wanted` segments are free, or while RAM is short. It never goes under `floor`.
    fn make_room(&mut self, io: &mut Io<'_, P::Payload>, wanted: u64, floor: u64) -> Result {
        let (mut most, mut fruitless) = (self.tree.log.segments.available(), 0);
        // Pages of pieces keep their memory until they are erased.
        if io.flash.memory().is_nearly_full() {
            let half = self.tree.log.segments.bytes() / 2;
            if let Some(victim) = self.victim(half) {
                io.collecting(|io| self.clean(io, victim, floor))?;
            }
        }
        while self.tree.log.segments.available() < wanted {
            let nearly_all = self.tree.log.segments.bytes() / 32 * 31;
            let victim = self.victim(nearly_all).ok_or(Error::Full)?;
            require(fruitless < MAX_FRUITLESS, Error::Full)?;
            io.collecting(|io| self.clean(io, victim, floor))?;
            let available = self.tree.log.segments.available();
            (most, fruitless) = if available > most {
                (available, 0)
            } else {
                (most, fruitless + 1)
            };
        }
        Ok(())
    }

    /// The closed segment whose live bytes, at most `most`, are furthest below the threshold of its type.
    fn victim(&mut self, most: u64) -> Option<u64> {
        let log = &self.tree.log;
        let (used, first) = (log.segments.used, self.cursor);
        let is_partial = used > MAX_LOOKS;
        self.cursor = if is_partial {
            (first + MAX_LOOKS) % used
        } else {
            0
        };
        let rate = |index: u64| {
            let segment = log.segments.get(index);
            let segment = segment.filter(|segment| segment.live <= most && !log.is_open(index))?;
            let threshold = match segment.stream {
                Stream::Meta => self.meta_percent,
                _ => self.data_percent,
            };
            Some((segment.live * 100 / threshold, segment.stream, index))
        };
        let looked_at = (first..first + used.min(MAX_LOOKS)).map(|index| index % used);
        looked_at.filter_map(rate).min().map(|(.., index)| index)
    }

    fn live(&self, victim: u64) -> u64 {
        let segment = self.tree.log.segments.get(victim);
        segment.map_or(0, |segment| segment.live)
    }

    #[inline(never)]
    fn clean(&mut self, io: &mut Io<'_, P::Payload>, victim: u64, floor: u64) -> Result {
        let live = self.live(victim);
        if live > 0 {
            let mut page = self.new_page()?;
            let mut keys = P::array::<Key>(live as usize / PIECE_HEADER)?;
            let len = self.find_live_parts(io, (victim, floor), &mut page, &mut keys)?;
            // In the order of the tree, each leaf is written once and extents stay whole.
            let keys = keys.get_mut(..len).unwrap_or_default();
            keys.sort_unstable();
            keys.iter()
                .try_for_each(|&key| self.relocate(io, (victim, floor), key, &mut page))?;
            self.relocate_strays(io, (victim, floor), &mut page)?;
        }
        self.commit(io)?;
        let is_empty = self.live(victim) == 0;
        ensure(is_empty, "garbage collection has left something live")?;
        let segments = &mut self.tree.log.segments;
        segments.erase(io, victim, segments.blocks)?;
        io.count(Stat::SegmentsBytesCopied, live);
        io.flash
            .count(Work::Cleaned(live.div_ceil(self.page_bytes)));
        Ok(())
    }

    fn prepare_move(&mut self, io: &mut Io<'_, P::Payload>, floor: u64) -> Result {
        P::relax();
        require(self.tree.log.segments.available() >= floor, Error::Full)?;
        self.prepare_tree(io)
    }

    /// Reads `victim`. Makes its live nodes dirty, and returns the number of its other live parts, which
    /// go into `keys`.
    fn find_live_parts(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (victim, floor): (u64, u64),
        page: &mut [u8],
        keys: &mut [Key],
    ) -> Result<usize> {
        let (units, mut len) = (self.tree.log.segments.units, 0);
        for address in victim * units..(victim + 1) * units {
            io.branch();
            let Some((tag, _)) = self.tree.log.read(io, address, false, page)? else {
                continue;
            };
            let (mut whole, mut start) = (Some(tag.key).filter(|_| tag.kind == Kind::Page), 0);
            let has_pieces = tag.kind == Kind::Pieces;
            let end = if has_pieces { tag.len.into() } else { 0 };
            while let Some((key, offset)) = whole.take().map(|key| (key, 0)).or_else(|| {
                let (key, bytes) = piece_at(page, start, end)?;
                start = bytes.end;
                Some((key, bytes.start))
            }) {
                let place = self.find(io, key)?;
                if place.is_some_and(|at| (at.address, at.offset as usize) == (address, offset)) {
                    (*keys.at_mut(len)?, len) = (key, len + 1);
                }
            }
            if matches!(tag.kind, Kind::Node | Kind::Root) {
                let mut is_live = false;
                self.tree.search(io, tag.key, |_, place, _| {
                    is_live |= place.address == address;
                    Ok(())
                })?;
                if is_live {
                    self.prepare_move(io, floor)?;
                    self.change(|ftl| ftl.tree.fetch_dirty(io, tag.key, tag.level).map(drop))?;
                }
            }
        }
        Ok(len as usize)
    }

    /// Copies the part `key` if it is in `victim`.
    fn relocate(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (victim, floor): (u64, u64),
        key: Key,
        page: &mut [u8],
    ) -> Result {
        let units = self.tree.log.segments.units;
        let is_in_victim = |place: &Place| place.address / units == victim;
        let Some(place) = self.find(io, key)?.filter(is_in_victim) else {
            return Ok(());
        };
        self.prepare_move(io, floor)?;
        io.branch();
        let len = self.read_part(io, (key, place), false, page)?;
        if let Some(len) = len.filter(|_| place.is_piece()) {
            self.make_room_for_piece(io, stream_of(key), len)?;
            return self.change(|ftl| ftl.put_piece(io, key, page.get(..len).unwrap_or_default()));
        }
        // A damaged page stays so, for the parity to repair.
        let mut tag = Tag::new(Kind::Page, key, page);
        tag.checksum ^= u64::from(len.is_none());
        let place = self.tree.log.append(io, Stream::Data, tag, page)?;
        self.change(|ftl| ftl.map(io, Entry { key, place }))
    }

    /// A misdirected write leaves a page that does not say whose it is. Only the whole tree does.
    fn relocate_strays(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (victim, floor): (u64, u64),
        page: &mut [u8],
    ) -> Result {
        let (mut from, units) = (Key::default(), self.tree.log.segments.units);
        while self.live(victim) > 0 {
            P::relax();
            let Some(Entry { key, place }) = self.tree.ceiling(io, from)? else {
                break;
            };
            from = Key::new(key.id, key.part + place.parts());
            if place.address / units == victim {
                (key.part..from.part).try_for_each(|part| {
                    self.relocate(io, (victim, floor), Key::new(key.id, part), page)
                })?;
            }
        }
        Ok(())
    }
}
