// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading an image, of which nothing is trusted.

use super::{checksum, label_of, Kind, FORMAT, HAS_DATA, HAS_EXTRAS, IS_TORN, MAGIC, MAX_CHUNK};
use crate::model::{
    drive::Drive,
    error::Error,
    flash::{Cell, Flash, Header, Oob, Totals, RECORD_WORDS},
    ftls::{fsdv::ADDRESS_LIMIT, AnyFtl, Ftl, Interface},
    memory::{Bytes, Platform},
    settings::{Key, Settings},
    types::{Block, Logical, Metadata, Nanos, Physical},
};
use core::fmt;

/// No counter in an image is higher, so that none can overflow later.
const MAX_COUNT: u64 = 1 << 60;

/// Why an image was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageError {
    /// It does not begin as one does.
    Foreign,
    /// It has a format that this version cannot read.
    Newer(u32),
    /// It ends at this byte, before its last chunk.
    Truncated(u64),
    /// The chunk at this byte is wrong, in this way.
    Corrupt(u64, &'static str),
    /// Reading it failed, with this errno.
    Io(i32),
    /// The drive could not hold it, or not power on with it.
    Model(Error),
}

impl fmt::Display for ImageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Foreign => f.write_str("it is not a flashbed image"),
            Self::Newer(format) => write!(
                f,
                "the image has format {format}, and this flashbed reads up to {FORMAT}"
            ),
            Self::Truncated(at) => write!(f, "the image is truncated: it ends at byte {at}"),
            Self::Corrupt(at, why) => write!(f, "the image is corrupt at byte {at}: {why}"),
            Self::Io(errno) => write!(f, "reading the image failed with errno {errno}"),
            Self::Model(Error::Corrupt(why) | Error::Nand(why)) => {
                write!(f, "the image is corrupt: {why}")
            }
            Self::Model(Error::RamLimit) => f.write_str(
                "the image needs more RAM than ram_limit allows; raise that, or set store_data=0",
            ),
            Self::Model(error) => write!(f, "the image cannot be loaded: {error}"),
        }
    }
}

impl core::error::Error for ImageError {}

impl From<Error> for ImageError {
    fn from(error: Error) -> Self {
        Self::Model(error)
    }
}

type Result<T = ()> = core::result::Result<T, ImageError>;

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
struct Body<'a> {
    bytes: &'a [u8],
    at: u64,
}

impl<'a> Body<'a> {
    fn ensure(&self, holds: bool, otherwise: &'static str) -> Result {
        holds
            .then_some(())
            .ok_or(ImageError::Corrupt(self.at, otherwise))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let taken;
        (taken, self.bytes) = self
            .bytes
            .split_at_checked(len)
            .ok_or(ImageError::Corrupt(self.at, "the chunk is too short"))?;
        Ok(taken)
    }

    fn words<const N: usize>(&mut self) -> Result<[u64; N]> {
        let mut words = words_of(self.take(8 * N)?);
        Ok([(); N].map(|()| words.next().unwrap_or(0)))
    }
}

fn words_of(bytes: &[u8]) -> impl Iterator<Item = u64> + Clone + '_ {
    bytes
        .chunks(8)
        .filter_map(|word| word.try_into().ok())
        .map(u64::from_le_bytes)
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
        const KINDS: [Kind; 8] = [
            Kind::Settings,
            Kind::Totals,
            Kind::Block,
            Kind::Units,
            Kind::Record,
            Kind::End,
            Kind::Words,
            Kind::Tail,
        ];
        P::relax();
        let at = self.position;
        self.fill(0, 8)?;
        let head = words_of(&self.buffer).next().unwrap_or(0);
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

    /// Puts the flash into `drive`, and powers it on. The drive is new, and has these settings as
    /// [`Settings::overridden_by`] allows. After a failure it can only be dropped.
    #[inline(never)]
    pub fn load(mut self, drive: &mut Drive<P>) -> Result {
        let mut loader = Loader {
            keeps_data: drive.config.settings.get(Key::StoreData) != 0,
            drive,
            block: None,
            next_block: 0,
            next_segment: 0,
        };
        let mut last = Kind::Settings;
        while last != Kind::End {
            let (kind, mut body) = self.next_chunk()?;
            let is_in_order = match kind {
                _ if last == Kind::Tail => matches!(kind, Kind::Tail | Kind::End),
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
                loader.power_on()?;
            }
            match kind {
                Kind::Tail => loader.tail(&mut body)?,
                Kind::Totals => loader.totals(&mut body)?,
                Kind::Block => loader.block(&mut body)?,
                Kind::Units => loader.units(&mut body)?,
                Kind::Record => loader.record(&mut body)?,
                Kind::Words => loader.words(&mut body)?,
                Kind::Settings | Kind::End => {}
            }
            body.ensure(body.bytes.is_empty(), "the chunk is too long")?;
            last = kind;
        }
        match self.fill(0, 1) {
            Err(ImageError::Truncated(_)) => loader.finish(),
            Ok(()) => Err(ImageError::Corrupt(
                self.position - 1,
                "it goes on after its end",
            )),
            failed => failed,
        }
    }
}

struct Loader<'a, P: Platform> {
    drive: &'a mut Drive<P>,
    keeps_data: bool,
    /// The latest block, and the range of offsets that its units may still have.
    block: Option<(Block, core::ops::Range<u64>)>,
    next_block: u64,
    next_segment: u64,
}

impl<P: Platform<Payload: Bytes>> Loader<'_, P> {
    fn is_raw(&self) -> bool {
        self.drive.config.interface == Interface::Raw
    }

    fn totals(&mut self, body: &mut Body<'_>) -> Result {
        let mut totals: Totals = body.words()?;
        let [_, sequence, ..] = &mut totals;
        // On a raw device that is the host's, and on any the sum of squares saturates.
        *sequence *= u64::from(!self.is_raw());
        body.ensure(
            totals.iter().rev().skip(1).all(|&count| count <= MAX_COUNT),
            "a total is too high",
        )?;
        self.drive.flash.restore_totals(totals);
        Ok(())
    }

    fn block(&mut self, body: &mut Body<'_>) -> Result {
        let ([block, erases, birth, next_page, label, is_bad], geometry) =
            (body.words()?, self.drive.geometry);
        body.ensure(
            (self.next_block..geometry.blocks()).contains(&block),
            "the block is out of order, or past the end",
        )?;
        body.ensure(
            erases <= MAX_COUNT && birth <= MAX_COUNT && next_page <= geometry.pages_per_block,
            "a number of the block is too high",
        )?;
        body.ensure(next_page > 0 || birth == 0, "an erased block has a birth")?;
        let label = label_of(label, &self.drive.config)
            .ok_or(ImageError::Corrupt(body.at, "the label is not known"))?;
        self.drive.flash.restore_block(
            Block(block),
            Header {
                next_page,
                birth,
                label,
                erases,
                is_bad: is_bad != 0,
            },
        )?;
        (self.block, self.next_block) = (
            Some((Block(block), 0..next_page * geometry.units_per_page)),
            block + 1,
        );
        Ok(())
    }

    /// Reads a unit with its offset. It is `None` if it is torn.
    fn unit(&self, body: &mut Body<'_>) -> Result<(u64, Option<Cell<P::Payload>>)> {
        let (config, geometry) = (&self.drive.config, self.drive.geometry);
        let [head, logical, sequence] = body.words()?;
        let (offset, flags) = (u64::from(head as u32), (head >> 32) as u32);
        body.ensure(
            flags & !(HAS_DATA | HAS_EXTRAS) == 0 || flags == IS_TORN,
            "a unit has a flag that is not known",
        )?;
        let mut oob = Oob {
            logical: Logical(logical),
            sequence,
            ..Oob::default()
        };
        if flags & HAS_EXTRAS != 0 {
            [oob.moved_from] = body.words()?;
            oob.metadata = body.take(48)?.try_into().map(Metadata).unwrap_or_default();
        }
        let has_address = match config.interface {
            Interface::Fsdv => logical < ADDRESS_LIMIT,
            Interface::Nameless if oob.logical == Logical::NAMELESS => true,
            interface if interface.is_store() && oob.logical == Logical::OWN => true,
            _ => logical < config.units(),
        };
        body.ensure(
            self.is_raw()
                || has_address
                    && sequence <= MAX_COUNT
                    && (oob.moved_from <= geometry.units() || config.interface.is_store()),
            "a unit's address or sequence number is too high",
        )?;
        let data = (flags & HAS_DATA != 0)
            .then(|| body.take(geometry.unit_bytes as usize))
            .transpose()?;
        let payload = data
            .filter(|_| self.keeps_data || oob.logical == Logical::OWN)
            .map(P::Payload::from_bytes)
            .transpose()?;
        Ok((offset, (flags != IS_TORN).then(|| Cell::new(payload, oob))))
    }

    fn units(&mut self, body: &mut Body<'_>) -> Result {
        let (block, mut offsets) = self
            .block
            .take()
            .ok_or(ImageError::Corrupt(body.at, "units come before any block"))?;
        while !body.bytes.is_empty() {
            let (offset, cell) = self.unit(body)?;
            body.ensure(
                offsets.contains(&offset),
                "a unit is out of order, or in a page that was not programmed",
            )?;
            offsets.start = offset + 1;
            self.drive
                .flash
                .restore_unit(self.drive.geometry.unit(block, offset), cell)?;
        }
        self.block = Some((block, offsets));
        Ok(())
    }

    fn record(&mut self, body: &mut Body<'_>) -> Result {
        let [segment] = body.words()?;
        let words = words_of(body.take(8 * RECORD_WORDS)?);
        body.ensure(
            words.clone().take(3).all(|count| count <= MAX_COUNT),
            "a number of the record is too high",
        )?;
        let is_restored =
            segment >= self.next_segment && self.drive.flash.restore_record(segment, words).is_ok();
        body.ensure(
            is_restored,
            "the record is out of order, or of no block in use",
        )?;
        self.next_segment = segment + 1;
        Ok(())
    }

    /// Power-on compares them with the OOBs, so they may be anything.
    fn words(&mut self, body: &mut Body<'_>) -> Result {
        let ([number, at], drive) = (body.words()?, &mut *self.drive);
        body.ensure(
            number < drive.config.map_layout.pages && at < drive.geometry.units(),
            "the translation page is past the end",
        )?;
        let words = drive.flash.restore_own_page(number, Physical(at))?;
        let found = words_of(body.take(8 * words.len())?);
        words
            .iter_mut()
            .zip(found)
            .for_each(|(slot, word)| *slot = word);
        Ok(())
    }

    fn power_on(&mut self) -> Result {
        self.drive.flash.configure(&self.drive.config.settings);
        Ok(self.drive.power_on().map(drop)?)
    }

    fn tail(&mut self, body: &mut Body<'_>) -> Result {
        let (offset, cell) = self.unit(body)?;
        let (cell, drive) = (cell.unwrap_or_default(), &mut *self.drive);
        drive.admit(&cell.payload)?;
        if let AnyFtl::MuninnFtl(ftl) = &mut drive.ftl {
            return Ok(ftl.restore(offset, cell, drive.flash.memory())?);
        }
        body.ensure(
            !cell.is_padding() && drive.ftl.gathers(cell.oob.logical),
            "a unit waits for no sequential zone",
        )?;
        drive.sequence = drive.sequence.max(cell.oob.sequence);
        Ok(drive
            .ftl
            .write(&mut drive.flash, &mut [cell], drive.now)
            .map(drop)?)
    }

    /// The drive starts idle, with clear counters.
    fn finish(self) -> Result {
        let drive = self.drive;
        drive.recover_zones()?;
        for controller in drive.controller.iter_mut() {
            controller.stop_chores();
            controller.rest_from(Nanos(0), true);
        }
        drive.check()?;
        drive.flash.forget_time()?;
        drive.recovery = Nanos(0);
        drive.reset_stats();
        Ok(())
    }
}
