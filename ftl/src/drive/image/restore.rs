// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Putting the contents of an image's chunks into a drive.

use super::format::{label_of, Kind, HAS_DATA, HAS_EXTRAS, IS_TORN};
use crate::model::{
    drive::{Condition, Drive},
    flash::{Header, Totals, RECORD_WORDS},
    interface::Interface,
    memory::Bytes,
    parts::{
        chunk::{Body, Result},
        ftl::Ftl,
    },
    prelude::*,
    settings::Topic,
};

/// No counter in an image is higher, so that none can overflow later.
const MAX_COUNT: u64 = 1 << 60;

pub(super) struct Restorer<'a, P: Platform> {
    pub(super) drive: &'a mut Drive<P>,
    keeps_data: bool,
    /// The latest block, and the range of offsets that its units may still have.
    block: Option<(Block, core::ops::Range<u64>)>,
    next_block: u64,
    next_segment: u64,
}

impl<'a, P: Platform<Payload: Bytes>> Restorer<'a, P> {
    pub(super) fn new(drive: &'a mut Drive<P>) -> Self {
        Self {
            keeps_data: drive.config.settings.get(Key::StoreData) != 0,
            drive,
            block: None,
            next_block: 0,
            next_segment: 0,
        }
    }

    /// Takes a chunk that has come in its turn, and `is_first` of its kind or not.
    pub(super) fn take(&mut self, kind: Kind, is_first: bool, body: &mut Body<'_>) -> Result {
        match kind {
            Kind::Totals => self.totals(body),
            Kind::FailedZones => self.failed_zones(body),
            Kind::Block => self.block(body),
            Kind::Units => self.units(body),
            Kind::Record => self.record(body),
            Kind::Words => self.words(body),
            Kind::Journal => self.journal(body),
            Kind::Tail => self.tail(body),
            Kind::Own(kind) => {
                let Drive { ftl, flash, .. } = &mut *self.drive;
                ftl.restore_chunk(kind, is_first, body, flash.memory())
            }
            Kind::Settings | Kind::End => Ok(()),
        }
    }

    fn is_raw(&self) -> bool {
        self.drive.config.interface == Interface::Raw
    }

    fn totals(&mut self, body: &mut Body<'_>) -> Result {
        let mut totals: Totals = body.words()?;
        let [_, sequence, ..] = &mut totals;
        // On a raw device that is the host's, and on any the sum of squares saturates.
        *sequence *= u64::from(!self.is_raw());
        let are_bounded = totals.iter().rev().skip(1).all(|&count| count <= MAX_COUNT);
        body.ensure(are_bounded, "a total is too high")?;
        self.drive.flash.restore_totals(totals);
        Ok(())
    }

    fn failed_zones(&mut self, body: &mut Body<'_>) -> Result {
        while !body.bytes.is_empty() {
            let [zone, number] = body.words()?;
            let zone = self.drive.zone(zone);
            let zone = zone.filter(|zone| zone.condition != Condition::Conventional);
            let failures = [Condition::ReadOnly, Condition::Offline];
            let condition = failures.into_iter().find(|&known| known as u64 == number);
            let unknown = body.corrupt("a zone has failed that cannot, or in no known way");
            let (zone, condition) = zone.zip(condition).ok_or(unknown)?;
            self.drive.fail_zone(zone.start, condition)?;
        }
        Ok(())
    }

    fn block(&mut self, body: &mut Body<'_>) -> Result {
        let [block, erases, birth, next_page, label, is_bad] = body.words()?;
        let geometry = self.drive.geometry;
        let is_next = (self.next_block..geometry.blocks()).contains(&block);
        body.ensure(is_next, "the block is out of order, or past the end")?;
        let are_bounded = erases.max(birth) <= MAX_COUNT && next_page <= geometry.pages_per_block;
        body.ensure(are_bounded, "a number of the block is too high")?;
        body.ensure(next_page > 0 || birth == 0, "an erased block has a birth")?;
        let label = label_of(label, &self.drive.config);
        let header = Header {
            next_page,
            birth,
            label: label.ok_or(body.corrupt("the label is not known"))?,
            erases,
            is_bad: is_bad != 0,
        };
        self.drive.flash.restore_block(Block(block), header)?;
        self.block = Some((Block(block), 0..next_page * geometry.units_per_page));
        self.next_block = block + 1;
        Ok(())
    }

    /// Reads a unit with its offset. It is `None` if it is torn.
    fn unit(&self, body: &mut Body<'_>) -> Result<(u64, Option<Cell<P::Payload>>)> {
        let (config, geometry) = (&self.drive.config, self.drive.geometry);
        let [head, logical, sequence] = body.words()?;
        let (offset, flags) = (u64::from(head as u32), (head >> 32) as u32);
        let are_known = flags & !(HAS_DATA | HAS_EXTRAS) == 0 || flags == IS_TORN;
        body.ensure(are_known, "a unit has a flag that is not known")?;
        let mut oob = Oob::new(Logical(logical), sequence);
        if flags & HAS_EXTRAS != 0 {
            [oob.moved_from] = body.words()?;
            oob.metadata = body.take(48)?.try_into().map(Metadata).unwrap_or_default();
        }
        let has_address = logical < config.units()
            || self.drive.ftl.is_own_address(oob.logical)
            || config.takes(Topic::Transactions) && oob.logical == Logical::NAMELESS
            || config.interface.is_store() && oob.logical == Logical::OWN;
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
        let no_block = body.corrupt("units come before any block");
        let (block, mut offsets) = self.block.take().ok_or(no_block)?;
        while !body.bytes.is_empty() {
            let (offset, cell) = self.unit(body)?;
            body.ensure(
                offsets.contains(&offset),
                "a unit is out of order, or in a page that was not programmed",
            )?;
            offsets.start = offset + 1;
            let unit = self.drive.geometry.unit(block, offset);
            self.drive.flash.restore_unit(unit, cell)?;
        }
        self.block = Some((block, offsets));
        Ok(())
    }

    fn record(&mut self, body: &mut Body<'_>) -> Result {
        let [segment] = body.words()?;
        let words = words_of(body.take(8 * RECORD_WORDS)?);
        let are_bounded = words.clone().take(3).all(|count| count <= MAX_COUNT);
        body.ensure(are_bounded, "a number of the record is too high")?;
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
        let exists = number < drive.config.map_layout.pages && at < drive.geometry.units();
        body.ensure(exists, "the translation page is past the end")?;
        let words = drive.flash.restore_own_page(number, Physical(at))?;
        let found = words_of(body.take(8 * words.len())?);
        fill_from(words, found);
        Ok(())
    }

    fn journal(&mut self, body: &mut Body<'_>) -> Result {
        let has_one = self.drive.config.takes(Topic::Transactions);
        body.ensure(has_one, "this FTL has no map journal")?;
        let words = body.take(body.bytes.len() / 8 * 8)?;
        Ok(self.drive.flash.restore_journal(words)?)
    }

    pub(super) fn power_on(&mut self) -> Result {
        self.drive.flash.configure(&self.drive.config.settings);
        Ok(self.drive.power_on().map(drop)?)
    }

    fn tail(&mut self, body: &mut Body<'_>) -> Result {
        let (offset, cell) = self.unit(body)?;
        let (cell, drive) = (cell.unwrap_or_default(), &mut *self.drive);
        drive.admit(&cell.payload)?;
        let (ftl, flash) = (&mut drive.ftl, &mut drive.flash);
        let restored = ftl.restore_waiting(flash, offset, cell, drive.now);
        let can_wait = restored != Err(Error::Unsupported);
        body.ensure(can_wait, "a unit waits where none can")?;
        drive.sequence = drive.sequence.max(restored?);
        Ok(())
    }

    /// The drive starts idle, with clear counters.
    pub(super) fn finish(self) -> Result {
        let drive = self.drive;
        drive.recover_zones()?;
        for controller in drive.controller.iter_mut() {
            controller.stop_idle_work();
            controller.idle_from(Nanos(0), true);
        }
        drive.check()?;
        drive.flash.forget_time()?;
        drive.back_pressure.clear();
        drive.recovery = Nanos(0);
        drive.reset_stats();
        drive.meter.before_reset.fill(0);
        Ok(())
    }
}
