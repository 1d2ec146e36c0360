// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `ftl=object` has on flash. Documentation/reference/image-format.md describes it.

use super::code::{self, MAX_PARITY};
use crate::model::{
    checksum::checksum,
    parts::store::{ObjectInfo, MAX_ATTRIBUTES},
    prelude::*,
};

/// The parts of an object. Its pages and its parity count up from theirs.
pub(super) const ONODE: u64 = 0;
pub(super) const INODE: u64 = 1;
pub(super) const DATA: u64 = 1 << 40;
pub(super) const PARITY: u64 = 2 << 40;
pub(super) const PARTS: u64 = 3 << 40;

/// What the tree is ordered by.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) id: ObjectId,
    pub(super) part: u64,
}

impl Key {
    pub(super) const BYTES: usize = 24;

    pub(super) fn new(id: ObjectId, part: u64) -> Self {
        Self { id, part }
    }

    pub(super) fn of_parity(id: ObjectId, stripe: u64, parity: usize) -> Self {
        Self::new(id, PARITY + stripe * MAX_PARITY as u64 + parity as u64)
    }

    /// Whether faults hit it, and parity guards it.
    pub(super) fn is_guarded(self) -> bool {
        self.part >= DATA
    }

    pub(super) fn to_words(self) -> [u64; 3] {
        [self.id.low, self.id.high, self.part]
    }

    pub(super) fn from_words([low, high, part]: [u64; 3]) -> Self {
        Self::new(ObjectId { high, low }, part)
    }
}

/// Where something is: an *extent* of whole pages with consecutive addresses and sequence numbers, or a
/// *piece* of a page.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) address: u64,
    pub(super) sequence: u64,
    /// In pages, or in a piece's bytes.
    pub(super) len: u32,
    /// Where the piece's bytes start, behind its key and length. 0 for an extent.
    pub(super) offset: u32,
}

/// The key and the length before a piece.
pub(super) const PIECE_HEADER: usize = Key::BYTES + 2;

impl Place {
    /// One whole page.
    pub(super) fn page(address: u64, sequence: u64) -> Self {
        Self {
            address,
            sequence,
            len: 1,
            offset: 0,
        }
    }

    pub(super) fn is_piece(self) -> bool {
        self.offset != 0
    }

    /// How many parts it has.
    pub(super) fn parts(self) -> u64 {
        if self.is_piece() {
            1
        } else {
            self.len.into()
        }
    }

    /// So many of them, from the `first` on.
    pub(super) fn slice(self, first: u64, parts: u64) -> Self {
        if self.is_piece() {
            return self;
        }
        Self {
            address: self.address + first,
            sequence: self.sequence.wrapping_add(first),
            len: parts as u32,
            offset: 0,
        }
    }

    pub(super) fn bytes(self, page_bytes: u64) -> u64 {
        if self.is_piece() {
            u64::from(self.len) + PIECE_HEADER as u64
        } else {
            u64::from(self.len) * page_bytes
        }
    }
}

/// A row of a node. Above the leaves, it has the least key and the place of a child.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub(super) key: Key,
    pub(super) place: Place,
}

impl Entry {
    pub(super) const BYTES: usize = 48;

    pub(super) fn encode(&self, bytes: &mut [u8]) {
        let ([low, high, part], place) = (self.key.to_words(), self.place);
        let span = u64::from(place.len) | (u64::from(place.offset) << 32);
        let words = [low, high, part, place.address, place.sequence, span];
        put_words(bytes, &words);
    }

    /// The entries of the node that is in `page`.
    pub(super) fn all_in(page: &[u8], tag: Tag) -> impl Iterator<Item = Self> + Clone + '_ {
        let rows = page.chunks_exact(Self::BYTES).take(tag.len.into());
        rows.map(Self::decode)
    }

    pub(super) fn decode(bytes: &[u8]) -> Self {
        let [low, high, part, address, sequence, span] = words(bytes);
        let place = Place {
            address,
            sequence,
            len: span as u32,
            offset: (span >> 32) as u32,
        };
        Self {
            key: Key::from_words([low, high, part]),
            place,
        }
    }
}

/// The logs, in the order in which garbage collection prefers their segments.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stream {
    Atime,
    Data,
    Meta,
}

impl Stream {
    pub(super) const ALL: [Self; 3] = [Self::Atime, Self::Data, Self::Meta];
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// One part of an object.
    Page = 1,
    Pieces,
    Node,
    /// The top node. Writing it commits.
    Root,
    Atimes,
}

/// What the OOB of a page says.
#[derive(Clone, Copy)]
pub(super) struct Tag {
    pub(super) kind: Kind,
    /// Of the part, or the least in the node.
    pub(super) key: Key,
    /// Of a node. A leaf has 0.
    pub(super) level: u8,
    /// The entries of a node, or the bytes in use of pieces or access times.
    pub(super) len: u16,
    pub(super) signature: u64,
    pub(super) checksum: u64,
    /// In a root: the drive's clock.
    pub(super) clock: u64,
}

impl Tag {
    pub(super) fn new(kind: Kind, key: Key, page: &[u8]) -> Self {
        Self {
            kind,
            key,
            level: 0,
            len: 0,
            signature: code::signature(page),
            checksum: checksum(0, page).into(),
            clock: 0,
        }
    }

    /// The signature sees any one wrong symbol, and the checksum the pairs that cancel out in it.
    pub(super) fn fits(&self, page: &[u8]) -> bool {
        self.signature == code::signature(page) && self.checksum == checksum(0, page).into()
    }

    pub(super) fn to_oob(self, stream: Stream, sequence: u64) -> Oob {
        let ([low, high, part], mut metadata) = (self.key.to_words(), Metadata::default());
        let words = [low, high, part, self.signature, self.checksum, self.clock];
        put_words(&mut metadata.0, &words);
        let (kind, stream, level) = (self.kind as u8, stream as u8, self.level);
        let [len_low, len_high] = self.len.to_le_bytes();
        let moved_from = u64::from_le_bytes([kind, stream, level, len_low, len_high, 0, 0, 0]);
        Oob {
            logical: Logical::OWN,
            sequence,
            moved_from,
            metadata,
        }
    }

    pub(super) fn of(oob: &Oob) -> Option<(Self, Stream)> {
        let [kind, stream, level, len_low, len_high, ..] = oob.moved_from.to_le_bytes();
        let kinds = [
            Kind::Page,
            Kind::Pieces,
            Kind::Node,
            Kind::Root,
            Kind::Atimes,
        ];
        let [low, high, part, signature, checksum, clock] = words(&oob.metadata.0);
        let tag = Self {
            kind: kinds.into_iter().find(|&other| other as u8 == kind)?,
            key: Key::from_words([low, high, part]),
            level,
            len: u16::from_le_bytes([len_low, len_high]),
            signature,
            checksum,
            clock,
        };
        Some((tag, *Stream::ALL.get(usize::from(stream))?))
    }
}

/// What the drive keeps about an object.
pub(super) struct Onode {
    pub(super) info: ObjectInfo,
    pub(super) attributes_len: usize,
    /// Whether those follow here, or are the part [`INODE`].
    pub(super) embeds: bool,
    pub(super) attributes: [u8; MAX_ATTRIBUTES],
}

impl Onode {
    const HEAD: usize = 32;
    pub(super) const MAX_BYTES: usize = Self::HEAD + MAX_ATTRIBUTES;

    pub(super) fn empty() -> Self {
        Self {
            info: ObjectInfo::default(),
            attributes_len: 0,
            embeds: true,
            attributes: [0; MAX_ATTRIBUTES],
        }
    }

    pub(super) fn encode<'a>(&self, bytes: &'a mut [u8; Self::MAX_BYTES]) -> &'a [u8] {
        let (info, len) = (self.info, self.attributes_len);
        let (head, tail) = bytes.split_at_mut(Self::HEAD);
        put_words(head, &[info.size, info.modified, info.accessed, len as u64]);
        tail.copy_from_slice(&self.attributes);
        let end = Self::HEAD + usize::from(self.embeds) * len;
        bytes.get(..end).unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        let [size, modified, accessed, len] = words(bytes);
        let is_sound = len <= MAX_ATTRIBUTES as u64 && size <= super::MAX_SIZE;
        ensure(is_sound, "an onode is damaged")?;
        let mut onode = Self {
            info: ObjectInfo {
                size,
                modified,
                accessed,
            },
            attributes_len: len as usize,
            ..Self::empty()
        };
        let embedded = bytes.iter().skip(Self::HEAD).copied();
        onode.embeds = fill_from(&mut onode.attributes, embedded) == onode.attributes_len;
        Ok(onode)
    }
}
