// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `ftl=muninn` has in a unit of flash. Documentation/reference/image-format.md describes it.

use crate::model::{
    parts::store::{copy_out, MAX_KEY},
    prelude::*,
    words::number,
};

/// A packed record has seven bytes for its stamp.
pub(super) const MAX_STAMP: u64 = 1 << 56;
const HEADER: usize = 12;

/// The flags of a record: it is a deletion; it is the shim's; a newer one may lie in an older place.
const DELETES: u8 = 1;
const OF_SHIM: u8 = 2;
const BURIED: u8 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// One value, with its key in the OOB.
    Whole = 1,
    Packed,
    Filter,
    Versions,
}

/// What the OOB of a unit says beside its metadata. Only [`Kind::Whole`] has the middle three.
#[derive(Clone, Copy)]
pub(super) struct Tag {
    pub(super) kind: Kind,
    slot: u8,
    flags: u8,
    key_len: u8,
    /// The bytes in use.
    pub(super) len: usize,
}

impl Tag {
    pub(super) fn new(kind: Kind, len: usize) -> Self {
        Self {
            kind,
            slot: 0,
            flags: 0,
            key_len: 0,
            len,
        }
    }

    pub(super) fn of(oob: &Oob) -> Option<Self> {
        let [kind, slot, flags, key_len, low, high, ..] = oob.moved_from.to_le_bytes();
        let kind = [Kind::Whole, Kind::Packed, Kind::Filter, Kind::Versions]
            .into_iter()
            .find(|&other| other as u8 == kind)?;
        Some(Self {
            kind,
            slot,
            flags,
            key_len,
            len: u16::from_le_bytes([low, high]).into(),
        })
        .filter(|_| oob.sequence > 0)
    }

    pub(super) fn to_oob(self, sequence: u64, metadata: Metadata) -> Oob {
        let [low, high] = (self.len as u16).to_le_bytes();
        let (kind, slot, flags, key_len) = (self.kind as u8, self.slot, self.flags, self.key_len);
        let moved_from = u64::from_le_bytes([kind, slot, flags, key_len, low, high, 0, 0]);
        Oob {
            logical: Logical::OWN,
            sequence,
            moved_from,
            metadata,
        }
    }
}

/// A user's key, or the number of one of the shim's units. The two never meet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key {
    bytes: Metadata,
    len: u8,
    is_shim: bool,
}

impl Key {
    pub(super) fn new(given: &[u8]) -> Option<Self> {
        let mut bytes = Metadata::default();
        let room = bytes.0.get_mut(..given.len());
        room.filter(|room| !room.is_empty())?.copy_from_slice(given);
        Some(Self {
            bytes,
            len: given.len() as u8,
            is_shim: false,
        })
    }

    pub(super) fn of_unit(unit: Logical) -> Self {
        Self {
            bytes: Metadata::of_inode(unit.0),
            len: 8,
            is_shim: true,
        }
    }

    pub(super) fn is_shim(&self) -> bool {
        self.is_shim
    }

    pub(super) fn hash(&self) -> u64 {
        let all: [u64; MAX_KEY / 8] = words(&self.bytes.0);
        let used = all.into_iter().take(usize::from(self.len).div_ceil(8));
        let seed = 2 * u64::from(self.len) + u64::from(self.is_shim);
        used.fold(seed, |hash, word| mix(mix(hash) ^ word))
    }
}

/// One version of a key.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) key: Key,
    pub(super) stamp: u64,
    /// Which of the hashes placed it.
    pub(super) slot: u8,
    pub(super) deletes: bool,
    pub(super) is_buried: bool,
    /// Its value, in its unit.
    pub(super) start: usize,
    pub(super) len: usize,
}

impl Record {
    pub(super) fn new(key: Key, stamp: u64, len: Option<usize>) -> Self {
        Self {
            key,
            stamp,
            slot: 0,
            deletes: len.is_none(),
            is_buried: false,
            start: 0,
            len: len.unwrap_or(0),
        }
    }

    fn decode(tag: Tag, key: &[u8], stamp: u64, start: usize) -> Option<Self> {
        let key = Key {
            is_shim: tag.flags & OF_SHIM != 0,
            ..Key::new(key.get(..tag.key_len.into())?)?
        };
        Some(Self {
            key,
            stamp,
            slot: tag.slot,
            deletes: tag.flags & DELETES != 0,
            is_buried: tag.flags & BURIED != 0,
            start,
            len: tag.len,
        })
    }

    fn flags(&self) -> u8 {
        u8::from(self.deletes) * DELETES
            + u8::from(self.key.is_shim) * OF_SHIM
            + u8::from(self.is_buried) * BURIED
    }

    /// What it takes of a unit. All of it, if it cannot be packed.
    pub(super) fn bytes(&self, unit_bytes: usize) -> usize {
        unit_bytes.min(HEADER + usize::from(self.key.len) + self.len)
    }

    /// The unit that `old` becomes with this record, whose value is in `source`. It has room.
    pub(super) fn added_to<P: Platform>(
        &self,
        old: &Cell<P::Payload>,
        source: Option<&P::Payload>,
        unit_bytes: usize,
    ) -> Result<Cell<P::Payload>> {
        let Key { bytes, len, .. } = &self.key;
        let key = bytes.0.get(..usize::from(*len)).unwrap_or_default();
        if HEADER + key.len() + self.len > unit_bytes {
            let tag = Tag {
                kind: Kind::Whole,
                slot: self.slot,
                flags: self.flags(),
                key_len: self.key.len,
                len: self.len,
            };
            let mut oob = tag.to_oob(self.stamp, self.key.bytes);
            if self.key.is_shim {
                oob.logical = Logical(number(key));
            }
            return Ok(Cell::new(source.cloned(), oob));
        }
        let (mut page, used) = (P::array::<u8>(unit_bytes)?, used_bytes(old, unit_bytes));
        copy_out(old.payload.as_ref(), 0, &mut page)?;
        let end = used + self.bytes(unit_bytes);
        let room = page
            .get_mut(used..end)
            .ok_or(Error::Corrupt("a record does not fit its unit"))?;
        let (head, value) = room.split_at_mut(HEADER + key.len());
        let stamp = (self.stamp | (u64::from(self.slot) << 56)).to_le_bytes();
        let [low, high] = (self.len as u16).to_le_bytes();
        let rest = [self.flags(), self.key.len, low, high];
        fill_from(head, stamp.iter().chain(&rest).chain(key).copied());
        copy_out(source, self.start, value)?;
        let oob = Tag::new(Kind::Packed, end)
            .to_oob(old.oob.sequence.max(self.stamp), Metadata::default());
        Ok(Cell::new(Some(P::Payload::holding(&page)?), oob))
    }
}

pub(super) fn used_bytes<T>(cell: &Cell<T>, unit_bytes: usize) -> usize {
    match Tag::of(&cell.oob) {
        None => 0,
        Some(tag) if tag.kind == Kind::Packed => tag.len,
        Some(_) => unit_bytes,
    }
}

/// The records of a unit, as far as they make sense.
pub(super) fn records<T: Payload>(cell: &Cell<T>) -> impl Iterator<Item = Record> + '_ {
    let (tag, mut at) = (Tag::of(&cell.oob), 0);
    let whole = tag
        .filter(|tag| tag.kind == Kind::Whole)
        .and_then(|tag| Record::decode(tag, &cell.oob.metadata.0, cell.oob.sequence, 0));
    let packed = tag
        .filter(|tag| tag.kind == Kind::Packed)
        .and_then(|tag| cell.payload.as_ref()?.contents().get(..tag.len));
    whole.into_iter().chain(core::iter::from_fn(move || {
        let (&[ref stamp @ .., slot, flags, key_len, low, high], rest) =
            packed?.get(at..)?.split_first_chunk::<HEADER>()?;
        let tag = Tag {
            kind: Kind::Packed,
            slot,
            flags,
            key_len,
            len: u16::from_le_bytes([low, high]).into(),
        };
        let start = at + HEADER + usize::from(key_len);
        at = start + tag.len;
        Record::decode(tag, rest, number(stamp), start)
            .filter(|_| packed.is_some_and(|packed| at <= packed.len()))
    }))
}
