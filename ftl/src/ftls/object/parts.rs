// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The parts of objects: finding them, reading them with their checks, and giving them new places.
//!
//! Onodes and small data are *pieces*. They gather in a one-page buffer each, and the tree points into
//! that until it is written.

use super::{
    format::{Entry, Key, Kind, Place, Stream, Tag, ONODE, PARITY, PIECE_HEADER},
    ObjectFtl,
};
use crate::model::{parts::store::Io, prelude::*, words::number};
use core::ops::Range;

/// The address of a piece in its buffer.
const BUFFERED: u64 = 1 << 61;

/// A page in RAM that is filled from its start.
#[derive(Clone)]
pub(super) struct Buffer<P: Platform> {
    pub(super) page: Array<P, u8>,
    pub(super) len: usize,
}

impl<P: Platform> Buffer<P> {
    pub(super) fn new(page_bytes: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            page: memory.array::<P, _>(page_bytes)?,
            len: 0,
        })
    }

    pub(super) fn has_room(&self, bytes: usize) -> bool {
        self.len + bytes <= self.page.len()
    }

    /// Takes so many `bytes`, for the caller to fill.
    pub(super) fn extend(&mut self, bytes: usize) -> Result<&mut [u8]> {
        let room = self.page.get_mut(self.len..self.len + bytes);
        let room = room.ok_or(Error::Corrupt("a buffer has no room"))?;
        self.len += bytes;
        Ok(room)
    }

    pub(super) fn tag(&self, kind: Kind) -> Tag {
        Tag {
            len: self.len as u16,
            ..Tag::new(kind, Key::default(), &self.page)
        }
    }

    pub(super) fn clear(&mut self) {
        self.page.fill(0);
        self.len = 0;
    }
}

/// The key and the bytes of the piece that starts at `start` of `page`, if that is before `end`.
pub(super) fn piece_at(page: &[u8], start: usize, end: usize) -> Option<(Key, Range<usize>)> {
    let first = start + PIECE_HEADER;
    let (key, len) = page.get(..end)?.get(start..first)?.split_at(Key::BYTES);
    let bytes = first..first + number(len) as usize;
    (bytes.end <= end).then(|| (Key::from_words(words(key)), bytes))
}

pub(super) fn stream_of(key: Key) -> Stream {
    if key.part == ONODE {
        Stream::Meta
    } else {
        Stream::Data
    }
}

impl<P: Platform> ObjectFtl<P> {
    fn buffer(&mut self, stream: Stream) -> Result<&mut Buffer<P>> {
        self.buffers.at_mut(stream as u64)
    }

    pub(super) fn new_page(&self) -> Result<P::Array<u8>> {
        P::array(self.page_bytes as usize)
    }

    /// The place of one part.
    pub(super) fn find(&mut self, io: &mut Io<'_, P::Payload>, key: Key) -> Result<Option<Place>> {
        let found = self.tree.floor(io, key)?;
        let covers = |entry: &Entry| {
            entry.key.id == key.id && key.part - entry.key.part < entry.place.parts()
        };
        Ok(found
            .filter(covers)
            .map(|entry| entry.place.slice(key.part - entry.key.part, 1)))
    }

    /// Fills `page` with a part and zeros. Returns its length, or `None` if it is damaged.
    /// Faults hit it if it `is_exposed`.
    pub(super) fn read_part(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        (key, place): (Key, Place),
        is_exposed: bool,
        page: &mut [u8],
    ) -> Result<Option<usize>> {
        if place.address == BUFFERED {
            page.copy_from_slice(&self.buffer(stream_of(key))?.page);
        } else {
            io.count(Stat::ObjectsParityReads, u64::from(key.part >= PARITY));
            let log = &self.tree.log;
            let found = log.read(io, place.address, key.part == ONODE, page)?;
            if is_exposed {
                let unit = log.segments.unit(place.address);
                match io.faults.of_read(unit, place.sequence) {
                    Ok(None) => {}
                    Ok(Some(bit)) => *page.at_mut(bit / 8)? ^= 1 << (bit % 8),
                    Err(_) => return Ok(None),
                }
            }
            let kind = if place.is_piece() {
                Kind::Pieces
            } else {
                Kind::Page
            };
            let is_sound = |(tag, sequence): (Tag, u64)| {
                sequence == place.sequence
                    && tag.kind == kind
                    && (place.is_piece() || tag.key == key)
                    && tag.fits(page)
            };
            if !found.is_some_and(is_sound) {
                return Ok(None);
            }
        }
        if !place.is_piece() {
            return Ok(Some(page.len()));
        }
        let start = (place.offset as usize).checked_sub(PIECE_HEADER);
        let piece = start.and_then(|start| piece_at(page, start, page.len()));
        let Some((_, bytes)) = piece.filter(|(found, _)| *found == key) else {
            return Ok(None);
        };
        page.copy_within(bytes.clone(), 0);
        page.iter_mut().skip(bytes.len()).for_each(|byte| *byte = 0);
        Ok(Some(bytes.len()))
    }

    /// The same for wherever the part is. One that does not exist is zeros, of length 0.
    pub(super) fn load(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        page: &mut [u8],
    ) -> Result<Option<usize>> {
        match self.find(io, key)? {
            Some(place) => self.read_part(io, (key, place), key.is_guarded(), page),
            None => {
                page.fill(0);
                Ok(Some(0))
            }
        }
    }

    /// Appends a whole page as a part. It counts once it has been mapped.
    pub(super) fn append(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        page: &[u8],
    ) -> Result<Entry> {
        io.count(Stat::ObjectsParityWrites, u64::from(key.part >= PARITY));
        let tag = Tag::new(Kind::Page, key, page);
        let place = self.tree.log.append(io, Stream::Data, tag, page)?;
        Ok(Entry { key, place })
    }

    /// Removes these `parts` of an object.
    pub(super) fn unmap(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        parts: Range<u64>,
    ) -> Result {
        let overlaps = |entry: &Entry| {
            entry.key.id == id && entry.key.part + entry.place.parts() > parts.start
        };
        let last = Key::new(id, parts.end - 1);
        while let Some(Entry { key, place }) = self.tree.floor(io, last)?.filter(overlaps) {
            P::relax();
            let head = parts.start.saturating_sub(key.part);
            let tail = place.parts().min(parts.end - key.part);
            if tail < place.parts() {
                let rest = place.slice(tail, place.parts() - tail);
                self.tree.set(io, Key::new(id, parts.end), Some(rest))?;
            }
            self.tree
                .set(io, key, (head > 0).then(|| place.slice(0, head)))?;
            if place.address != BUFFERED {
                self.tree.log.forget(place.slice(head, tail - head))?;
            }
        }
        Ok(())
    }

    /// Makes a page that has been appended the part's, and a part of the extent before it if it can be.
    pub(super) fn map(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        Entry { key, place }: Entry,
    ) -> Result {
        self.unmap(io, key.id, key.part..key.part + 1)?;
        self.tree.log.refer(place)?;
        let may_join = self.has_extents && place.address % self.tree.log.segments.units != 0;
        let leads_here = |last: &Entry| {
            let len = last.place.parts();
            may_join
                && !last.place.is_piece()
                && Key::new(last.key.id, last.key.part + len) == key
                && last.place.slice(len, 1) == place
        };
        match self.tree.floor(io, key)?.filter(leads_here) {
            Some(last) => {
                let longer = last.place.slice(0, last.place.parts() + 1);
                self.tree.set(io, last.key, Some(longer))
            }
            None => self.tree.set(io, key, Some(place)),
        }
    }

    /// Before a change that has a piece of so many `bytes` for `stream`.
    pub(super) fn make_room_for_piece(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        stream: Stream,
        bytes: usize,
    ) -> Result {
        if self.buffer(stream)?.has_room(PIECE_HEADER + bytes) {
            return Ok(());
        }
        self.write_pieces(io, stream)
    }

    /// Makes `bytes` the part `key`, in its buffer, which has room.
    pub(super) fn put_piece(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        bytes: &[u8],
    ) -> Result {
        let old = self.find(io, key)?;
        let can_overwrite =
            |old: &Place| old.address == BUFFERED && old.len as usize == bytes.len();
        if let Some(old) = old.filter(can_overwrite) {
            let page = &mut self.buffer(stream_of(key))?.page;
            let room = page.get_mut(old.offset as usize..).unwrap_or_default();
            fill_from(room, bytes.iter().copied());
            return Ok(());
        }
        match old {
            Some(old) if !old.is_piece() => self.unmap(io, key.id, key.part..key.part + 1)?,
            Some(old) if old.address != BUFFERED => self.tree.log.forget(old)?,
            _ => {}
        }
        let buffer = self.buffer(stream_of(key))?;
        let offset = (buffer.len + PIECE_HEADER) as u32;
        put_words(buffer.extend(Key::BYTES)?, &key.to_words());
        let len = (bytes.len() as u16).to_le_bytes();
        buffer.extend(len.len())?.copy_from_slice(&len);
        buffer.extend(bytes.len())?.copy_from_slice(bytes);
        let place = Place {
            address: BUFFERED,
            sequence: 0,
            len: bytes.len() as u32,
            offset,
        };
        self.tree.set(io, key, Some(place))
    }

    /// Appends the buffer of `stream`, and points the tree there. The leaves that this changes are dirty already.
    pub(super) fn write_pieces(&mut self, io: &mut Io<'_, P::Payload>, stream: Stream) -> Result {
        let buffer = self.buffers.at(stream as u64)?;
        if buffer.len == 0 {
            return Ok(());
        }
        self.tree.nodes.reserve(2, io.flash.memory())?;
        let (tag, end) = (buffer.tag(Kind::Pieces), buffer.len);
        let page = self.tree.log.append(io, stream, tag, &buffer.page)?;
        self.change(|ftl| {
            let mut start = 0;
            while let Some((key, bytes)) = piece_at(&ftl.buffer(stream)?.page, start, end) {
                start = bytes.end;
                let is_this =
                    |old: &Place| old.address == BUFFERED && old.offset as usize == bytes.start;
                if let Some(old) = ftl.find(io, key)?.filter(is_this) {
                    let place = Place {
                        address: page.address,
                        sequence: page.sequence,
                        ..old
                    };
                    ftl.tree.log.refer(place)?;
                    ftl.tree.set(io, key, Some(place))?;
                }
            }
            ftl.buffer(stream).map(Buffer::clear)
        })
    }
}
