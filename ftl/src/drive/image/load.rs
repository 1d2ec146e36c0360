// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading an image's chunks, of which nothing is trusted.

use super::{
    format::{Kind, MAGIC},
    restore::Restorer,
};
use crate::model::{
    checksum::checksum,
    drive::Drive,
    memory::Bytes,
    parts::{
        chunk::{Body, ImageError, Result, FORMAT, MAX_CHUNK},
        ftl::Ftl,
    },
    prelude::*,
};

/// Where an image comes from.
pub trait Source {
    /// Reads into the start of `out`. Returns how much, which is 0 only at the end, or an errno.
    fn read(&mut self, out: &mut [u8]) -> core::result::Result<usize, i32>;
}

impl Source for &[u8] {
    fn read(&mut self, out: &mut [u8]) -> core::result::Result<usize, i32> {
        let (front, back) = self.split_at(out.len().min(self.len()));
        fill_from(out, front.iter().copied());
        *self = back;
        Ok(front.len())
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
        let format = rest.first_chunk().copied();
        match format.map_or(0, u32::from_le_bytes) {
            1..=FORMAT => {}
            format => return Err(ImageError::Newer(format)),
        }

        let (kind, body) = image.next_chunk(0)?;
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
        settings.complete();
        *image.settings = settings;
        Ok(image)
    }

    /// Those that it was saved with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Reads `len` bytes to `start` of the buffer.
    fn fill(&mut self, start: usize, len: usize) -> Result {
        let too_long = ImageError::Corrupt(self.position - start as u64, "the chunk is too long");
        let mut room = self.buffer.get_mut(start..start + len).ok_or(too_long)?;
        while !room.is_empty() {
            let read = self.source.read(room).map_err(ImageError::Io)?;
            self.position += read as u64;
            let rest = room.get_mut(read..).filter(|_| read > 0);
            room = rest.ok_or(ImageError::Truncated(self.position))?;
        }
        Ok(())
    }

    /// The FTL has so many `own` kinds.
    fn next_chunk(&mut self, own: u32) -> Result<(Kind, Body<'_>)> {
        P::relax();
        let at = self.position;
        self.fill(0, 8)?;
        let [head] = words(&self.buffer);
        let len = (head >> 32) as usize;
        self.fill(8, len + 4)?;
        let (chunk, rest) = self.buffer.split_at(8 + len);
        let bytes = chunk.get(8..).unwrap_or_default();
        let body = Body { bytes, at };
        self.checksum = checksum(self.checksum, chunk);
        let is_intact = rest.starts_with(&self.checksum.to_le_bytes());
        body.ensure(is_intact, "the checksum is wrong")?;
        let kind = Kind::numbered(head as u32, own);
        let kind = kind.ok_or(body.corrupt("the chunk is of no known kind"))?;
        Ok((kind, body))
    }

    /// Puts the medium into `drive`, and powers it on. The drive is new, and has these settings as
    /// [`Settings::overridden_by`] allows. After a failure it can only be dropped.
    pub fn load(self, drive: &mut Drive<P>) -> Result {
        self.load_showing(drive, &mut |_| ())
    }

    /// The same, and shows the flash to `look` before power-on, which may erase blocks that have nothing live.
    #[inline(never)]
    pub fn load_showing(mut self, drive: &mut Drive<P>, look: &mut dyn FnMut(&Drive<P>)) -> Result {
        let own = drive.ftl.chunk_kinds();
        let mut restorer = Restorer::new(drive);
        let mut last = Kind::Settings;
        while last != Kind::End {
            let (kind, mut body) = self.next_chunk(own)?;
            let is_in_order = match kind {
                _ if last == Kind::Tail => matches!(kind, Kind::Tail | Kind::End),
                _ if last == Kind::Journal => {
                    matches!(kind, Kind::Journal | Kind::Tail | Kind::End)
                }
                Kind::Own(_) if kind == last => true,
                Kind::Own(0) => last == Kind::Totals,
                Kind::Own(kind) => last == Kind::Own(kind - 1),
                _ if matches!(last, Kind::Own(kind) if kind + 1 < own) => false,
                Kind::Settings => false,
                Kind::Totals => last == Kind::Settings,
                Kind::FailedZones => {
                    matches!(last, Kind::Totals | Kind::Own(_) | Kind::FailedZones)
                }
                Kind::Block | Kind::Units => {
                    !matches!(last, Kind::Settings | Kind::Record | Kind::Words)
                }
                Kind::Record => !matches!(last, Kind::Settings | Kind::Words),
                Kind::Words | Kind::Journal | Kind::Tail | Kind::End => last != Kind::Settings,
            };
            body.ensure(is_in_order, "the chunk is out of its place")?;
            if matches!(kind, Kind::Tail | Kind::End) && last != Kind::Tail {
                look(restorer.drive);
                restorer.power_on()?;
            }
            restorer.take(kind, kind != last, &mut body)?;
            body.ensure(body.bytes.is_empty(), "the chunk is too long")?;
            last = kind;
        }
        let end = self.position;
        match self.fill(0, 1) {
            Err(ImageError::Truncated(_)) => restorer.finish(),
            Ok(()) => Err(ImageError::Corrupt(end, "it goes on after its end")),
            failed => failed,
        }
    }
}
