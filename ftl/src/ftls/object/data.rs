// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The object commands.

use super::{
    code::STRIPE,
    format::{Entry, Key, Onode, Stream, DATA, INODE, ONODE, PARITY, PARTS, PIECE_HEADER},
    ObjectFtl, MAX_SIZE,
};
use crate::model::{
    parts::store::{Io, ObjectInfo, ObjectStore, MAX_ATTRIBUTES},
    prelude::*,
};
use core::ops::Range;

/// How many stripes one scrub looks at.
const SCRUBBED_STRIPES: u64 = 16;

/// A write, with the object's size before and after it.
pub(super) struct Write<'a> {
    pub(super) id: ObjectId,
    offset: u64,
    data: &'a [u8],
    pub(super) old_size: u64,
    pub(super) size: u64,
}

impl Write<'_> {
    pub(super) fn nothing(id: ObjectId, size: u64) -> Self {
        Self {
            id,
            offset: 0,
            data: &[],
            old_size: size,
            size,
        }
    }

    fn end(&self) -> u64 {
        self.offset + self.data.len() as u64
    }

    /// The pages that it changes and keeps. A page that it cuts off gets zeros at its end.
    pub(super) fn pages(&self, page_bytes: u64) -> Range<u64> {
        if self.data.is_empty() && self.size >= self.old_size {
            return 0..0;
        }
        self.offset / page_bytes..self.end().div_ceil(page_bytes)
    }

    /// Turns the old page `index` into the new one.
    pub(super) fn apply(&self, index: u64, page: &mut [u8]) {
        let start = index * page.len() as u64;
        let room = page.get_mut(self.offset.saturating_sub(start) as usize..);
        let skipped = start.saturating_sub(self.offset) as usize;
        let data = self.data.get(skipped..).unwrap_or_default();
        fill_from(room.unwrap_or_default(), data.iter().copied());
        let past_end = page.get_mut(self.size.saturating_sub(start) as usize..);
        past_end.unwrap_or_default().fill(0);
    }
}

impl<P: Platform> ObjectFtl<P> {
    pub(super) fn onode(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
    ) -> Result<Option<Onode>> {
        self.check_consistent()?;
        let mut page = self.new_page()?;
        let len = self.load(io, Key::new(id, ONODE), &mut page)?;
        let len @ 1.. = len.ok_or(Error::Unreadable)? else {
            return Ok(None);
        };
        let mut onode = Onode::decode(page.get(..len).unwrap_or_default())?;
        onode.info.accessed = onode.info.accessed.max(self.atimes.pending(id));
        Ok(Some(onode))
    }

    /// Stores `onode`. The caller has made room for it in the buffer of onodes.
    pub(super) fn put_onode(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        onode: &Onode,
    ) -> Result {
        self.atimes.forget(id)?;
        let mut bytes = [0; Onode::MAX_BYTES];
        self.put_piece(io, Key::new(id, ONODE), onode.encode(&mut bytes))
    }

    /// Fills `page` with the page `index` as it is after `write`.
    pub(super) fn compose(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        write: &Write<'_>,
        index: u64,
        page: &mut [u8],
    ) -> Result {
        let start = index * self.page_bytes;
        let kept_end = (start + self.page_bytes)
            .min(write.size)
            .min(write.old_size);
        if kept_end <= start || write.offset <= start && write.end() >= kept_end {
            page.fill(0);
        } else {
            self.load_or_repair(io, (write.id, write.old_size), index, page)?;
        }
        write.apply(index, page);
        Ok(())
    }

    fn is_small(&self, bytes: u64) -> bool {
        self.packs && bytes + PIECE_HEADER as u64 <= self.page_bytes / 2
    }

    /// Fails if so many more `bytes` would not fit the capacity, less those of the `pages` that they replace.
    fn require_space(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        bytes: u64,
        pages: Range<u64>,
    ) -> Result {
        let mut needed = bytes;
        for index in pages {
            if needed <= self.room() {
                break;
            }
            let old = self.find(io, Key::new(id, DATA + index))?;
            needed = needed.saturating_sub(old.map_or(0, |old| old.bytes(self.page_bytes)));
        }
        require(needed <= self.room(), Error::Full)
    }

    #[inline(never)]
    fn apply_write(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        write: &Write<'_>,
        onode: &Onode,
    ) -> Result {
        let id = write.id;
        let pages = write.pages(self.page_bytes);
        let kept = write.size.div_ceil(self.page_bytes);
        let is_cut = write.size < write.old_size;
        let stripes = match self.parities {
            0 => 0..0,
            _ if pages.is_empty() && !is_cut => 0..0,
            _ => pages.start / STRIPE..pages.end.div_ceil(STRIPE),
        };
        let is_piece = pages == (0..1) && self.is_small(write.size);
        let whole = pages.start + u64::from(is_piece)..pages.end;
        let data_len = whole.clone().count();
        let parity_len = stripes.clone().count() * self.parities;
        self.prepare(io, (data_len + parity_len) as u64)?;
        self.make_room_for_piece(io, Stream::Meta, Onode::MAX_BYTES)?;
        if is_piece {
            self.make_room_for_piece(io, Stream::Data, write.size as usize)?;
        }

        let (mut plan, mut page) = (P::array::<Entry>(data_len + parity_len)?, self.new_page()?);
        let (of_data, of_parity) = plan.split_at_mut(data_len);
        for (index, entry) in whole.zip(of_data) {
            self.compose(io, write, index, &mut page)?;
            *entry = self.append(io, Key::new(id, DATA + index), &page)?;
        }
        for (stripe, entries) in stripes.zip(of_parity.chunks_mut(self.parities.max(1))) {
            self.encode(io, write, stripe, entries)?;
        }
        if is_piece {
            self.compose(io, write, 0, &mut page)?;
        }

        self.change(|ftl| {
            if is_cut {
                let first_cut = Key::of_parity(id, kept.div_ceil(STRIPE), 0);
                ftl.unmap(io, id, first_cut.part..PARTS)?;
                ftl.unmap(io, id, DATA + kept..PARITY)?;
            }
            plan.iter().try_for_each(|&entry| ftl.map(io, entry))?;
            if is_piece {
                let piece = page.get(..write.size as usize).unwrap_or_default();
                ftl.put_piece(io, Key::new(id, DATA), piece)?;
            }
            ftl.put_onode(io, id, onode)
        })
    }

    /// The onode for a change to an object that may be new, and whether it is.
    fn onode_to_change(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
    ) -> Result<(Onode, bool)> {
        let (found, now) = (self.onode(io, id)?, self.clock.read(io.now));
        let is_new = found.is_none();
        if is_new {
            require(self.room() >= self.page_bytes, Error::Full)?;
            self.prepare_growth(io, 1)?;
        }
        let mut onode = found.unwrap_or(Onode::empty());
        if is_new {
            onode.info.accessed = now;
        }
        onode.info.modified = now;
        Ok((onode, is_new))
    }
}

impl<P: Platform> ObjectStore<P::Payload> for ObjectFtl<P> {
    fn max_size(&self) -> u64 {
        MAX_SIZE
    }

    fn free_bytes(&self) -> u64 {
        self.room()
    }

    fn scrubs(&self) -> bool {
        true
    }

    fn scrub(&mut self, io: &mut Io<'_, P::Payload>, id: ObjectId, offset: u64) -> Result<u64> {
        let size = self.onode(io, id)?.ok_or(Error::Missing)?.info.size;
        let stripe_bytes = STRIPE * self.page_bytes;
        let (first, all) = (offset / stripe_bytes, size.div_ceil(stripe_bytes));
        let end = all.min(first + SCRUBBED_STRIPES);
        (first..end).try_for_each(|stripe| self.scrub_stripe(io, (id, size), stripe))?;
        Ok(if end < all { end * stripe_bytes } else { 0 })
    }

    fn read(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        offset: u64,
        out: &mut [u8],
    ) -> Result<ObjectInfo> {
        let mut onode = self.onode(io, id)?.ok_or(Error::Missing)?;
        let (size, mut page) = (onode.info.size, self.new_page()?);
        let (mut at, end) = (offset, size.min(offset + out.len() as u64));
        let mut repaired = None::<Range<u64>>;
        while at < end {
            let (index, skip) = (at / self.page_bytes, at % self.page_bytes);
            if self.load_or_repair(io, (id, size), index, &mut page)? {
                let stripe = index / STRIPE;
                repaired = Some(repaired.map_or(stripe, |stripes| stripes.start)..stripe + 1);
            }
            let len = (self.page_bytes - skip).min(end - at) as usize;
            let (from, skip) = ((at - offset) as usize, skip as usize);
            let target = out.get_mut(from..from + len).ok_or(Error::WrongSize)?;
            target.copy_from_slice(page.get(skip..skip + len).ok_or(Error::WrongSize)?);
            at += len as u64;
        }
        // The host has its data by now, whatever becomes of the rest.
        let (done, info) = (io.done, onode.info);
        if self.is_writable {
            let mut stripes = repaired.unwrap_or_default();
            let scrubbed = stripes.try_for_each(|stripe| self.scrub_stripe(io, (id, size), stripe));
            if let Err(Error::PowerOff) = scrubbed.and(self.note_access(io, id, &mut onode)) {
                return Err(Error::PowerOff);
            }
        }
        io.done = done;
        Ok(info)
    }

    fn write(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> Result<ObjectInfo> {
        let (mut onode, is_new) = self.onode_to_change(io, id)?;
        let (old_size, end) = (onode.info.size, offset + data.len() as u64);
        onode.info.size = match (truncates, data.is_empty()) {
            (true, _) => end,
            (false, true) => old_size,
            (false, false) => old_size.max(end),
        };
        let write = Write {
            id,
            offset,
            data,
            old_size,
            size: onode.info.size,
        };
        if !data.is_empty() {
            let pages = write.pages(self.page_bytes);
            let bytes = if self.is_small(write.size) {
                write.size
            } else {
                (pages.end - pages.start) * self.page_bytes
            };
            self.require_space(io, id, bytes, pages)?;
            io.flash.memory().admit(bytes)?;
            if write.size > old_size {
                self.prepare_growth(io, bytes.div_ceil(self.page_bytes))?;
            }
        }
        self.apply_write(io, &write, &onode)?;
        io.raise_change(id, is_new);
        Ok(onode.info)
    }

    fn delete(&mut self, io: &mut Io<'_, P::Payload>, id: ObjectId) -> Result {
        self.check_consistent()?;
        self.find(io, Key::new(id, ONODE))?.ok_or(Error::Missing)?;
        self.prepare(io, 0)?;
        self.change(|ftl| {
            ftl.atimes.forget(id)?;
            ftl.unmap(io, id, ONODE..PARTS)
        })?;
        io.raise(EventKind::Deleted, id);
        Ok(())
    }

    fn attributes(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        out: &mut [u8; MAX_ATTRIBUTES],
    ) -> Result<(ObjectInfo, usize)> {
        let onode = self.onode(io, id)?.ok_or(Error::Missing)?;
        *out = onode.attributes;
        if !onode.embeds {
            let mut page = self.new_page()?;
            self.load(io, Key::new(id, INODE), &mut page)?
                .ok_or(Error::Unreadable)?;
            fill_from(out, page.iter().copied());
        }
        Ok((onode.info, onode.attributes_len))
    }

    fn set_attributes(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        attributes: &[u8],
    ) -> Result<ObjectInfo> {
        let ((mut onode, is_new), mut page) = (self.onode_to_change(io, id)?, self.new_page()?);
        let (key, was_apart) = (Key::new(id, INODE), !onode.embeds);
        for (index, &byte) in (0..).zip(attributes) {
            (*page.at_mut(index)?, *onode.attributes.at_mut(index)?) = (byte, byte);
        }
        (onode.attributes_len, onode.embeds) =
            (attributes.len(), self.embeds || attributes.is_empty());
        let (is_piece, is_page) = (!onode.embeds && self.packs, !onode.embeds && !self.packs);
        self.prepare(io, is_page.into())?;
        self.make_room_for_piece(io, Stream::Meta, Onode::MAX_BYTES)?;
        if is_piece {
            self.make_room_for_piece(io, Stream::Data, attributes.len())?;
        }
        let entry = is_page.then(|| self.append(io, key, &page)).transpose()?;
        self.change(|ftl| {
            match entry {
                Some(entry) => ftl.map(io, entry)?,
                None if is_piece => ftl.put_piece(io, key, attributes)?,
                None if was_apart => ftl.unmap(io, id, INODE..INODE + 1)?,
                None => {}
            }
            ftl.put_onode(io, id, &onode)
        })?;
        io.raise_change(id, is_new);
        Ok(onode.info)
    }

    fn next(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        from: ObjectId,
    ) -> Result<Option<(ObjectId, ObjectInfo)>> {
        self.check_consistent()?;
        let Some(Entry { key, .. }) = self.tree.ceiling(io, Key::new(from, ONODE))? else {
            return Ok(None);
        };
        let onode = self
            .onode(io, key.id)?
            .ok_or(Error::Corrupt("an object has no onode"))?;
        Ok(Some((key.id, onode.info)))
    }
}
