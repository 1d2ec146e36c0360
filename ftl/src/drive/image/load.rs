// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading an image's chunks, of which nothing is trusted.

use super::{
    checksum, error::Result, restore::Restorer, ImageError, Kind, FORMAT, MAGIC, MAX_CHUNK,
};
use crate::model::{
    drive::Drive,
    ftls::store::words,
    memory::{Bytes, Platform},
    settings::{Key, Settings},
};

/// Where an image comes from.
pub trait Source {
    /// Reads into the start of `out`. Returns how much, which is 0 only at the end, or an errno.
    fn read(&mut self, out: &mut [u8]) -> core::result::Result<usize, i32>;
}

impl Source for &[u8] {
    fn read(&mut self, out: &mut [u8]) -> core::result::Result<usize, i32> {
        let (front, back) = self.split_at(out.len().min(self.len()));
        out.iter_mut()
            .zip(front)
            .for_each(|(slot, &byte)| *slot = byte);
        *self = back;
        Ok(front.len())
    }
}

/// What is left of a chunk whose checksum is right.
pub(super) struct Body<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) at: u64,
}

impl<'a> Body<'a> {
    pub(super) fn ensure(&self, holds: bool, otherwise: &'static str) -> Result {
        holds
            .then_some(())
            .ok_or(ImageError::Corrupt(self.at, otherwise))
    }

    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let taken;
        (taken, self.bytes) = self
            .bytes
            .split_at_checked(len)
            .ok_or(ImageError::Corrupt(self.at, "the chunk is too short"))?;
        Ok(taken)
    }

    pub(super) fn words<const N: usize>(&mut self) -> Result<[u64; N]> {
        self.take(8 * N).map(words)
    }
}

/// An image whose settings have been read.
pub struct Image<P: Platform, S> {
    source: S,
    buffer: P::Array<u8>,
    position: u64,
    checksum: u32,
    settings: P::Boxed<Settings>,
}

impl<P: Platform<Payload: Bytes>, S: Source> Image<P, S> {
    /// Reads as far as the settings.
    #[inline(never)]
    pub fn open(source: S) -> Result<Self> {
        let mut image = Self {
            source,
            buffer: P::array(MAX_CHUNK)?,
            position: 0,
            checksum: 0,
            settings: P::boxed(Settings::default())?,
        };
        let filled = image.fill(0, MAGIC.len() + 4);
        let (magic, rest) = image.buffer.split_at(MAGIC.len());
        if !matches!(filled, Err(ImageError::Io(_)))
            && !MAGIC.starts_with(magic.get(..image.position as usize).unwrap_or(magic))
        {
            return Err(ImageError::Foreign);
        }
        filled?;
        match rest
            .first_chunk()
            .map_or(0, |bytes| u32::from_le_bytes(*bytes))
        {
            1..=FORMAT => {}
            format => return Err(ImageError::Newer(format)),
        }

        let (kind, body) = image.next_chunk()?;
        body.ensure(kind == Kind::Settings, "the settings do not come first")?;
        let mut settings = Settings::default();
        for line in core::str::from_utf8(body.bytes).unwrap_or("?").lines() {
            let (name, value) = line.split_once(' ').unwrap_or((line, ""));
            let is_set = name != Key::RamLimit.name() && settings.set_by_name(name, value).is_ok();
            body.ensure(
                is_set,
                "it has a setting that this flashbed lacks; a newer one may have saved it",
            )?;
        }
        *image.settings = settings;
        Ok(image)
    }

    /// Those that it was saved with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Reads `len` bytes to `start` of the buffer.
    fn fill(&mut self, start: usize, len: usize) -> Result {
        let mut room = self
            .buffer
            .get_mut(start..start + len)
            .ok_or(ImageError::Corrupt(
                self.position - start as u64,
                "the chunk is too long",
            ))?;
        while !room.is_empty() {
            let read = self.source.read(room).map_err(ImageError::Io)?;
            self.position += read as u64;
            room = room
                .get_mut(read..)
                .filter(|_| read > 0)
                .ok_or(ImageError::Truncated(self.position))?;
        }
        Ok(())
    }

    fn next_chunk(&mut self) -> Result<(Kind, Body<'_>)> {
        const KINDS: [Kind; 11] = [
            Kind::Settings,
            Kind::Totals,
            Kind::Block,
            Kind::Units,
            Kind::Record,
            Kind::End,
            Kind::Words,
            Kind::Tail,
            Kind::Medium,
            Kind::Lines,
            Kind::Free,
        ];
        P::relax();
        let at = self.position;
        self.fill(0, 8)?;
        let [head] = words(&self.buffer);
        let len = (head >> 32) as usize;
        self.fill(8, len + 4)?;
        let (chunk, rest) = self.buffer.split_at(8 + len);
        let body = Body {
            bytes: chunk.get(8..).unwrap_or_default(),
            at,
        };
        self.checksum = checksum(self.checksum, chunk);
        body.ensure(
            rest.starts_with(&self.checksum.to_le_bytes()),
            "the checksum is wrong",
        )?;
        let kind = KINDS.into_iter().find(|&kind| kind as u32 == head as u32);
        Ok((
            kind.ok_or(ImageError::Corrupt(at, "the chunk is of no known kind"))?,
            body,
        ))
    }

    /// Puts the medium into `drive`, and powers it on. The drive is new, and has these settings as
    /// [`Settings::overridden_by`] allows. After a failure it can only be dropped.
    #[inline(never)]
    pub fn load(mut self, drive: &mut Drive<P>) -> Result {
        let mut restorer = Restorer::new(drive);
        let mut last = Kind::Settings;
        while last != Kind::End {
            let (kind, mut body) = self.next_chunk()?;
            let is_in_order = match kind {
                _ if last == Kind::Tail => matches!(kind, Kind::Tail | Kind::End),
                Kind::Lines => matches!(last, Kind::Medium | Kind::Lines),
                Kind::Free => matches!(last, Kind::Lines | Kind::Free),
                _ if matches!(last, Kind::Medium | Kind::Lines | Kind::Free) => {
                    (last, kind) == (Kind::Free, Kind::End)
                }
                Kind::Medium => last == Kind::Totals,
                Kind::Settings => false,
                Kind::Totals => last == Kind::Settings,
                Kind::Block | Kind::Units => {
                    !matches!(last, Kind::Settings | Kind::Record | Kind::Words)
                }
                Kind::Record => !matches!(last, Kind::Settings | Kind::Words),
                Kind::Words | Kind::Tail | Kind::End => last != Kind::Settings,
            };
            body.ensure(is_in_order, "the chunk is out of its place")?;
            if matches!(kind, Kind::Tail | Kind::End) && last != Kind::Tail {
                restorer.power_on()?;
            }
            restorer.take(kind, &mut body)?;
            body.ensure(body.bytes.is_empty(), "the chunk is too long")?;
            last = kind;
        }
        match self.fill(0, 1) {
            Err(ImageError::Truncated(_)) => restorer.finish(),
            Ok(()) => Err(ImageError::Corrupt(
                self.position - 1,
                "it goes on after its end",
            )),
            failed => failed,
        }
    }
}
