// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The logs that pages are appended to, and the live bytes of their segments. A page here is one unit.

use super::format::{Kind, Place, Stream, Tag};
use crate::model::{
    parts::{
        policy::Placement,
        segments::Segments,
        store::{copy_out, payload_of, Io},
    },
    prelude::*,
};

/// How many runs of dead pages wait for a commit to give back their memory. Others keep it until their erase.
const DEAD_RUNS: usize = 1024;

#[derive(Clone)]
pub(super) struct Segment {
    pub(super) stream: Stream,
    pub(super) live: u64,
}

#[derive(Clone)]
struct Head<P: Platform> {
    /// The next address, while a segment is open.
    next: Option<u64>,
    /// The units that wait to be programmed in the flash page of that address.
    waiting: Array<P, Cell<P::Payload>>,
}

#[derive(Clone)]
pub(super) struct Log<P: Platform> {
    pub(super) segments: Segments<P, Segment>,
    heads: [Head<P>; 3],
    is_split: bool,
    pub(super) sequence: u64,
    /// The live bytes in all segments.
    pub(super) live: u64,
    dead: Array<P, Place>,
    dead_len: usize,
    /// The last page of an object, which is what a misdirected write leaves in place of the next.
    previous: Cell<P::Payload>,
}

impl<P: Platform> Log<P> {
    pub(super) fn new(config: &Config, placement: Placement, memory: &mut Memory) -> Result<Self> {
        let mut head = || -> Result<Head<P>> {
            let waiting = memory.array::<P, _>(config.geometry.units_per_page)?;
            Ok(Head {
                next: None,
                waiting,
            })
        };
        Ok(Self {
            heads: [head()?, head()?, head()?],
            segments: Segments::new(config, memory)?,
            is_split: placement != Placement::Combined,
            sequence: 0,
            live: 0,
            dead: memory.array::<P, _>(DEAD_RUNS as u64)?,
            dead_len: 0,
            previous: Cell::default(),
        })
    }

    pub(super) fn page_bytes(&self) -> u64 {
        self.segments.geometry.unit_bytes
    }

    pub(super) fn head(&mut self, stream: Stream) -> Result<&mut Option<u64>> {
        Ok(&mut self.heads.at_mut(stream as u64)?.next)
    }

    pub(super) fn is_open(&self, segment: u64) -> bool {
        let mut addresses = self.heads.iter().filter_map(|head| head.next);
        addresses.any(|next| next / self.segments.units == segment)
    }

    /// Appends `page`, which nothing refers to yet.
    pub(super) fn append(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        stream: Stream,
        tag: Tag,
        page: &[u8],
    ) -> Result<Place> {
        let stream = match stream {
            Stream::Meta if !self.is_split => Stream::Data,
            _ => stream,
        };
        let payload = payload_of(page)?;
        let address = match *self.head(stream)? {
            Some(address) => address,
            None => {
                let segment = self.segments.take(io, Segment { stream, live: 0 })?;
                io.count(Stat::SegmentsWritten, 1);
                segment * self.segments.units
            }
        };
        self.sequence += 1;
        let mut cell = Cell::new(payload, tag.to_oob(stream, self.sequence));
        if tag.kind == Kind::Page && tag.key.is_guarded() {
            let previous = core::mem::replace(&mut self.previous, cell.clone());
            if !previous.is_padding() && io.faults.misdirects() {
                cell = previous;
            }
        }
        let per_page = self.segments.geometry.units_per_page;
        let head = self.heads.at_mut(stream as u64)?;
        *head.waiting.at_mut(address % per_page)? = cell;
        head.next = Some(address + 1);
        if (address + 1) % per_page == 0 {
            self.program(io, stream, address)?;
        }
        Ok(Place::page(address, self.sequence))
    }

    /// Programs the flash page of `address`, which `stream` has been gathering.
    fn program(&mut self, io: &mut Io<'_, P::Payload>, stream: Stream, address: u64) -> Result {
        let head = self.heads.at_mut(stream as u64)?;
        io.program(self.segments.page(address), &mut head.waiting)?;
        head.waiting.fill(Cell::default());
        let next = (address + 1).next_multiple_of(self.segments.geometry.units_per_page);
        head.next = Some(next).filter(|next| next % self.segments.units != 0);
        Ok(())
    }

    /// Programs the part-filled flash page of `stream`, if it has one.
    pub(super) fn pad(&mut self, io: &mut Io<'_, P::Payload>, stream: Stream) -> Result {
        let per_page = self.segments.geometry.units_per_page;
        match *self.head(stream)? {
            Some(next) if next % per_page != 0 => self.program(io, stream, next),
            _ => Ok(()),
        }
    }

    /// Pads the log of data, unless the root will follow in it.
    pub(super) fn pad_before_root(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        if self.is_split {
            self.pad(io, Stream::Data)
        } else {
            Ok(())
        }
    }

    /// Copies the page at `address` into `page`. Returns its tag and sequence number, if it has a tag.
    ///
    /// Later reads wait for it if it `leads` to them.
    pub(super) fn read(
        &self,
        io: &mut Io<'_, P::Payload>,
        address: u64,
        leads: bool,
        page: &mut [u8],
    ) -> Result<Option<(Tag, u64)>> {
        let per_page = self.segments.geometry.units_per_page;
        let unit = self.segments.unit(address);
        let gathers = |head: &&Head<P>| {
            head.next
                .is_some_and(|next| next / per_page == address / per_page)
        };
        let cell = match self.heads.iter().find(gathers) {
            Some(head) => head.waiting.at(address % per_page)?.clone(),
            None if io.flash.inspect(unit).is_none() => return Ok(None),
            None if leads => io.consult(unit)?,
            None => io.read(unit)?,
        };
        copy_out(cell.payload.as_ref(), 0, page)?;
        Ok(Tag::of(&cell.oob).map(|(tag, _)| (tag, cell.oob.sequence)))
    }

    /// Notes that the tree refers to `place`.
    pub(super) fn refer(&mut self, place: Place) -> Result {
        let bytes = place.bytes(self.page_bytes());
        let units = self.segments.units;
        let most = self.segments.bytes();
        let segment = self.segments.get_mut(place.address / units)?;
        let end = place.address % units + place.parts();
        let fits = place.parts() > 0 && end <= units && segment.live + bytes <= most;
        ensure(fits, "the tree refers to more than a segment holds")?;
        segment.live += bytes;
        self.live += bytes;
        Ok(())
    }

    /// Notes that it no longer does. The last commit may.
    pub(super) fn forget(&mut self, place: Place) -> Result {
        let bytes = place.bytes(self.page_bytes());
        let segment = self.segments.get_mut(place.address / self.segments.units)?;
        let left = segment.live.checked_sub(bytes);
        segment.live = left.ok_or(Error::Corrupt("a segment miscounts its live bytes"))?;
        self.live -= bytes;
        if let (false, Some(slot)) = (place.is_piece(), self.dead.get_mut(self.dead_len)) {
            (*slot, self.dead_len) = (place, self.dead_len + 1);
        }
        Ok(())
    }

    pub(super) fn has_many_dead(&self) -> bool {
        self.dead_len > DEAD_RUNS / 2
    }

    /// After the root: makes it durable, and gives back the memory of the pages that it no longer has.
    pub(super) fn end_commit(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        self.pad(io, Stream::Data)?;
        self.pad(io, Stream::Meta)?;
        for place in self.dead.iter().take(core::mem::take(&mut self.dead_len)) {
            P::relax();
            for address in place.address..place.address + place.parts() {
                io.flash.release(self.segments.unit(address), io.done)?;
            }
        }
        Ok(())
    }
}
