// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on. The records say which units are direct, so those never enter the map.

use super::FsdvFtl;
use crate::model::{
    flash::Note,
    parts::{
        copy::L2p,
        scan::{self, Scan},
    },
    prelude::*,
};

fn sequence_at<P: Platform>(flash: &Nand<P>, unit: Physical) -> u64 {
    flash.inspect(unit).map_or(0, |oob| oob.sequence)
}

impl<P: Platform> FsdvFtl<P> {
    pub(super) fn rebuild(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result {
        let scan = Scan::read_metadata(flash, &mut self.logs.stripes.blocks, now)?;
        let mut memory = flash.memory().scratch();
        let found = self
            .find_direct(flash, &scan, &mut memory)
            .and_then(|()| self.find_mapped(flash, &scan, &mut memory));
        flash.memory().adopt(memory);
        found?;
        self.follow_records(flash)?;
        self.exceptions.shrink(flash.memory());
        self.logs.readmit(flash, &scan)
    }

    fn admit_direct(&mut self, flash: &Nand<P>, unit: Physical, memory: &mut Memory) -> Result {
        if self.exceptions.is_direct(unit)
            || self.exceptions.physical_address(flash, unit).is_none()
        {
            return Ok(());
        }
        self.exceptions.reserve_direct(unit, memory)?;
        self.exceptions.set_direct(unit, true)
    }

    /// Marks every unit that may count as live. One is direct by its segment's bitmap, or by a note
    /// that the bitmap has not taken in yet.
    fn find_direct(&mut self, flash: &Nand<P>, scan: &Scan<P>, memory: &mut Memory) -> Result {
        for (unit, _) in scan.candidates(flash) {
            self.logs.stripes.blocks.mark_live(unit)?;
            let birth = self.exceptions.birth_of(flash, unit);
            if flash.record_of(unit).says_settled(unit, birth) {
                self.admit_direct(flash, unit, memory)?;
            }
        }
        let records = flash.records().inspect(|_| P::relax());
        for note in records.flat_map(|record| record.notes()) {
            let Note::Retired(_, Some(new)) = note else {
                continue;
            };
            let unit = self.exceptions.unit_at(flash, new);
            if let Some(unit) = unit.filter(|&unit| self.logs.stripes.blocks.is_live(unit)) {
                self.admit_direct(flash, unit, memory)?;
            }
        }
        Ok(())
    }

    /// Each of the others competes for the address in its OOB.
    fn find_mapped(&mut self, flash: &Nand<P>, scan: &Scan<P>, memory: &mut Memory) -> Result {
        for (unit, oob) in scan.candidates(flash) {
            if self.exceptions.is_direct(unit) || !self.logs.stripes.blocks.is_live(unit) {
                continue;
            }
            self.exceptions.reserve(1, memory)?;
            let loser = match self.exceptions.find(flash, oob.logical) {
                Some(rival) if sequence_at(flash, rival) > oob.sequence => Some(unit),
                _ => self.exceptions.remap(flash, &oob, unit, Nanos(0))?,
            };
            loser.map_or(Ok(()), |loser| self.logs.stripes.blocks.abandon(loser))?;
        }
        Ok(())
    }

    /// Ends `address`, unless it was written after `sequence`.
    fn end_if_older(&mut self, flash: &Nand<P>, address: Logical, sequence: u64) -> Result {
        match self.exceptions.find(flash, address) {
            Some(unit) if sequence_at(flash, unit) <= sequence => {
                self.exceptions.remove(flash, address)?;
                self.logs.stripes.blocks.abandon(unit)
            }
            _ => Ok(()),
        }
    }

    fn follow_records(&mut self, flash: &Nand<P>) -> Result {
        for record in flash.records() {
            P::relax();
            let discarded = scan::discarded(record, self.logs.stripes.blocks.geometry())?;
            let mut walk = self.walk(discarded);
            while let Some(address) = walk(&self.exceptions) {
                self.end_if_older(flash, address, record.sequence())?;
            }
            for note in record.notes() {
                if let Note::Retired(old, _) = note {
                    self.end_if_older(flash, old, record.sequence())?;
                }
            }
        }
        Ok(())
    }
}
