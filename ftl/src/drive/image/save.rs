// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writing an image, a chunk at a time, so that the drive need not be locked throughout.

use super::format::{number_of, Kind, HAS_DATA, HAS_EXTRAS, IS_TORN, MAGIC};
use crate::model::{
    checksum::checksum,
    drive::{Control, Drive},
    memory::Bytes,
    parts::{
        chunk::{Chunk, FORMAT, MAX_CHUNK},
        ftl::Ftl,
    },
    prelude::*,
};
use core::fmt::Write;

/// The most that a unit takes in a chunk, with that chunk's checksum.
const MAX_UNIT_BYTES: usize = 24 + 56 + 4096 + 4;

/// What comes next.
#[derive(Clone, Copy)]
enum Step {
    Magic,
    Settings,
    Totals,
    /// The first block in use from this one on.
    Block(u64),
    /// The units of a block, in this range of offsets.
    Units(Block, u64, u64),
    Record(u64),
    /// The first translation page from this one on.
    Words(u64),
    /// The map journal, from this word on.
    Journal(usize),
    /// The first unit from this one on that waits for the rest of its page or segment.
    Tail(u64),
    /// The FTL's own chunks of a kind, from this row on.
    Own(u32, u64),
    /// The zones from this one on that are read-only or offline.
    FailedZones(u64),
    Done,
}

/// A place in the image of a drive.
pub struct Saver {
    step: Step,
    checksum: u32,
    /// The drive's count of changes at the start.
    changes: u64,
}

impl Chunk<'_> {
    fn unit<T: Bytes>(&mut self, offset: u64, cell: Option<Cell<T>>, unit_bytes: usize) {
        let Cell { payload, oob, .. } = cell.clone().unwrap_or_default();
        let data = payload
            .as_ref()
            .and_then(|unit| unit.bytes().get(..unit_bytes));
        let data = data.filter(|data| data.iter().any(|&byte| byte != 0));
        if cell.is_some() && data.is_none() && oob == Oob::default() {
            return;
        }
        let has_extras = oob.moved_from != 0 || oob.metadata != Metadata::default();
        let flags = u32::from(data.is_some()) * HAS_DATA
            + u32::from(has_extras) * HAS_EXTRAS
            + u32::from(cell.is_none()) * IS_TORN;
        let head = offset | (u64::from(flags) << 32);
        self.words(&[head, oob.logical.0, oob.sequence]);
        if has_extras {
            self.words(&[oob.moved_from]);
            self.put(&oob.metadata.0);
        }
        self.put(data.unwrap_or_default());
    }
}

impl Saver {
    /// Has `drive` program all that it buffers. It may then be read, but not changed.
    pub fn new<P: Platform>(drive: &mut Drive<P>, now: Nanos) -> Result<Self> {
        drive.control(Control::Settle, now)?;
        Ok(Self {
            step: Step::Magic,
            checksum: 0,
            changes: drive.changes,
        })
    }

    /// Puts the next piece of the image into `out`, which has room for [`MAX_CHUNK`]. Returns its
    /// length, which is 0 after the last.
    pub fn next<P: Platform<Payload: Bytes>>(
        &mut self,
        drive: &Drive<P>,
        out: &mut [u8],
    ) -> Result<usize> {
        if matches!(self.step, Step::Done) {
            return Ok(0);
        }
        require(drive.changes == self.changes, Error::Changed)?;
        let mut chunk = Chunk {
            bytes: out.get_mut(..MAX_CHUNK).ok_or(Error::WrongSize)?,
            len: 0,
        };
        if matches!(self.step, Step::Magic) {
            chunk.put(MAGIC);
            // So that earlier releases read all that they can.
            let is_plain =
                drive.flash.map_journal().words.is_empty() && drive.next_failed_zone(0).is_none();
            chunk.put(&if is_plain { 1 } else { FORMAT }.to_le_bytes());
            self.step = Step::Settings;
            return Ok(chunk.len);
        }
        chunk.len = 8;
        let kind = self.fill(drive, &mut chunk)?;
        let end = core::mem::take(&mut chunk.len);
        chunk.words(&[u64::from(kind.number()) | ((end as u64 - 8) << 32)]);
        let bytes = chunk.bytes.get(..end);
        let bytes = bytes.ok_or(Error::Corrupt("a chunk is too long"))?;
        self.checksum = checksum(self.checksum, bytes);
        chunk.len = end;
        chunk.put(&self.checksum.to_le_bytes());
        Ok(chunk.len)
    }

    fn fill<P: Platform<Payload: Bytes>>(
        &mut self,
        drive: &Drive<P>,
        chunk: &mut Chunk<'_>,
    ) -> Result<Kind> {
        let (flash, geometry) = (&drive.flash, &drive.geometry);
        let (settings, unit_bytes) = (&drive.config.settings, geometry.unit_bytes as usize);
        loop {
            let kind;
            (kind, self.step) = match self.step {
                Step::Magic | Step::Settings => {
                    // The limit of RAM is for the machine, not the drive.
                    for key in settings.stored().filter(|&key| key != Key::RamLimit) {
                        let _ = writeln!(chunk, "{} {}", key.name(), settings.value(key));
                    }
                    (Some(Kind::Settings), Step::Totals)
                }
                Step::Totals => {
                    chunk.words(&flash.totals());
                    (Some(Kind::Totals), Step::Own(0, 0))
                }
                Step::Own(kind, _) if kind == drive.ftl.chunk_kinds() => {
                    (None, Step::FailedZones(0))
                }
                Step::Own(kind, from) => match drive.ftl.save_chunk(kind, from, chunk) {
                    Some(next) => (Some(Kind::Own(kind)), Step::Own(kind, next)),
                    None => (Some(Kind::Own(kind)), Step::Own(kind + 1, 0)),
                },
                Step::FailedZones(from) if drive.next_failed_zone(from).is_none() => {
                    (None, Step::Block(0))
                }
                Step::FailedZones(from) => {
                    let next = chunk.rows(from, 16, |chunk, from| {
                        let (zone, condition) = drive.next_failed_zone(from)?;
                        chunk.words(&[zone, condition as u64]);
                        Some(zone)
                    });
                    let next = next.map_or(Step::Block(0), Step::FailedZones);
                    (Some(Kind::FailedZones), next)
                }
                Step::Block(from) => match flash.next_block(from) {
                    Some((block, header)) => {
                        chunk.words(&[block.0, header.erases, header.birth, header.next_page]);
                        chunk.words(&[number_of(header.label), header.is_bad.into()]);
                        let end = header.next_page * geometry.units_per_page;
                        (Some(Kind::Block), Step::Units(block, 0, end))
                    }
                    None => (None, Step::Record(0)),
                },
                Step::Units(block, from, end) if from == end => (None, Step::Block(block.0 + 1)),
                Step::Units(block, mut from, end) => {
                    while from < end && chunk.len + MAX_UNIT_BYTES <= MAX_CHUNK {
                        chunk.unit(from, flash.peek(geometry.unit(block, from))?, unit_bytes);
                        from += 1;
                    }
                    (Some(Kind::Units), Step::Units(block, from, end))
                }
                Step::Record(from) => match flash.next_record(from) {
                    Some((segment, record)) if record.number() > 0 => {
                        chunk.words(&[segment]);
                        chunk.words(record.0);
                        (Some(Kind::Record), Step::Record(segment + 1))
                    }
                    Some((segment, _)) => (None, Step::Record(segment + 1)),
                    None => (None, Step::Words(0)),
                },
                Step::Words(from) => match flash.next_own_page(from) {
                    Some((number, at, words)) => {
                        chunk.words(&[number, at.0]);
                        chunk.words(words);
                        (Some(Kind::Words), Step::Words(number + 1))
                    }
                    None => (None, Step::Journal(0)),
                },
                Step::Journal(from) => {
                    let rest = flash.map_journal().words.get(from..).unwrap_or_default();
                    match rest.chunks(MAX_CHUNK / 8 - 2).next() {
                        Some(words) => {
                            chunk.words(words);
                            (Some(Kind::Journal), Step::Journal(from + words.len()))
                        }
                        None => (None, Step::Tail(0)),
                    }
                }
                Step::Tail(from) => match drive.ftl.next_waiting(from) {
                    Some((number, offset, cell)) => {
                        chunk.unit(offset, Some(cell.clone()), unit_bytes);
                        (Some(Kind::Tail), Step::Tail(number + 1))
                    }
                    None => (Some(Kind::End), Step::Done),
                },
                Step::Done => (Some(Kind::End), Step::Done),
            };
            if let Some(kind) = kind {
                return Ok(kind);
            }
        }
    }
}
