// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a power cut keeps of a volatile write buffer.
//!
//! A real drive writes its cache back in an order of its own, so any part of it may have reached the flash. The
//! model decides that at power-on: it drops the rest, recovers as if a capacitor had kept the survivors, and
//! writes them out before it is ready.

use super::Drive;
use crate::model::{
    hash::GOLDEN_RATIO,
    parts::{ftl::Ftl, store::copy_out},
    prelude::*,
    types::SECTOR_BYTES,
};

pub(crate) const CHOICES: &[&str] = &["none", "units", "sectors"];

plug_in! {
    effects { no_effect }
    topics {
        Survivors "Faults and power loss" for all {
            settings {
                156 cut_keeps CutKeeps, Choice(crate::model::drive::survivors::CHOICES), 0,
                    "What a power cut keeps of the writes that wait in a volatile write_buffer: none, a subset of their units by fault_seed, or that with long writes torn at sectors.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    let get = |key| config.settings.get(key);
    let has_buffer = config.takes(Key::WriteBuffer.topic()) && get(Key::WriteBuffer) > 0;
    let is_volatile = has_buffer && get(Key::Capacitor) == 0;
    (key == Key::CutKeeps && !is_volatile).then_some("without a write_buffer that has no capacitor")
}

impl Config {
    /// Whether a power cut may leave a unit with some old sectors and some new ones.
    pub fn tears_units(&self) -> bool {
        self.settings.value(Key::CutKeeps).choice() == Some("sectors")
    }
}

/// The chances of one cut.
#[derive(Clone, Copy)]
pub(super) struct Survivors {
    seed: u64,
    may_tear: bool,
}

impl Survivors {
    fn draw(self, kind: u64, of: u64) -> u64 {
        mix(mix(self.seed.wrapping_add(kind)) ^ of.wrapping_mul(GOLDEN_RATIO))
    }
}

impl<P: Platform> Drive<P> {
    /// Before the recovery: drops from the buffers all but the survivors, if there are to be any. A recovery that
    /// was cut short has chosen them already.
    pub(super) fn choose_survivors(&mut self) -> Result {
        let get = |key| self.config.settings.get(key);
        if !self.is_volatile || get(Key::CutKeeps) == 0 || self.survivors.is_some() {
            return Ok(());
        }
        let (barrier, newest, zones) = (self.barrier, self.sequence, self.config.zones);
        let chances = Survivors {
            seed: mix(get(Key::FaultSeed)) ^ mix(!newest),
            may_tear: self.config.tears_units() && barrier == 0 && P::Payload::HAS_CONTENTS,
        };
        let sequences = self.write_buffer.cells().map(|cell| cell.oob.sequence);
        let before = sequences.min().unwrap_or(newest).saturating_sub(1);
        // Some cuts keep little, and some nearly all.
        let eighths = 1 + chances.draw(0, 0) % 7;
        // It knows only the latest barrier, so what came before that stays or goes as a whole.
        let passes_barrier = barrier == 0 || chances.draw(1, 0) % 4 != 0;
        let keeps = |cell: &mut Cell<P::Payload>| {
            let Oob {
                logical, sequence, ..
            } = cell.oob;
            if !passes_barrier || sequence <= barrier {
                return passes_barrier;
            }
            match zones.and_then(|zones| Some((zones, zones.split(logical)?.0))) {
                // A zone has no holes. Nor may more zones be left active than there have been.
                Some((zones, zone)) => {
                    let draw = chances.draw(2, if zones.max_active > 0 { 0 } else { zone });
                    sequence <= before + draw % (newest - before + 1)
                }
                None => chances.draw(3, sequence) % 8 < eighths,
            }
        };
        self.page_buffer.retain(keeps);
        self.write_buffer.retain(self.flash.memory(), keeps)?;
        self.survivors = Some(chances);
        Ok(())
    }

    /// After the recovery: writes them out, so that no later cut takes back what the host has seen.
    pub(super) fn write_survivors(&mut self) -> Result {
        let Some(chances) = self.survivors else {
            return Ok(());
        };
        while let Some((cell, arrived)) = self.write_buffer.oldest() {
            P::relax();
            let Oob {
                logical, sequence, ..
            } = cell.oob;
            let is_long = cell.hint.bytes() > self.geometry.unit_bytes;
            let is_sequential = self
                .config
                .zones
                .is_some_and(|zones| zones.split(logical).is_some());
            if chances.may_tear && is_long && !is_sequential && chances.draw(4, sequence) % 2 == 0 {
                let torn = self.tear(cell, chances.draw(5, sequence))?;
                self.write_buffer.put(torn, arrived, self.flash.memory())?;
            }
            match self.send_oldest() {
                // Without power the host could never make room, so the cut has taken the rest too.
                Err(Error::RemapFull) => {
                    self.write_buffer.retain(self.flash.memory(), |_| false)?
                }
                sent => drop(sent?),
            }
        }
        self.empty_buffers()?;
        self.survivors = None;
        Ok(())
    }

    /// Gives `cell` its old data in the sectors that have a bit in `lost`.
    fn tear(&mut self, mut cell: Cell<P::Payload>, lost: u64) -> Result<Cell<P::Payload>> {
        let unit = cell.oob.logical;
        let old = match self.page_buffer.find(unit) {
            Some(old) => old.payload.clone(),
            None => {
                let found = self.ftl.read_data(&mut self.flash, unit, self.now)?;
                found.and_then(|(payload, ..)| payload)
            }
        };
        if old.is_none() && cell.payload.is_none() {
            return Ok(cell);
        }
        let sector_bytes = self.config.logical_block_size() as usize;
        let is_new = |at: usize| (lost >> (at / sector_bytes)) & 1 == 0;
        let torn = mix_sectors::<P>(
            old.as_ref(),
            cell.payload.as_ref(),
            self.geometry.unit_bytes,
            is_new,
        )?;
        cell.payload = Some(torn);
        Ok(cell)
    }
}

/// A unit that has `new`'s data in the sectors whose first bytes `is_new` takes, and `old`'s in the others.
pub(super) fn mix_sectors<P: Platform>(
    old: Option<&P::Payload>,
    new: Option<&P::Payload>,
    unit_bytes: u64,
    is_new: impl Fn(usize) -> bool,
) -> Result<P::Payload> {
    let mut bytes = P::array::<u8>(unit_bytes as usize)?;
    let starts = (0..).step_by(SECTOR_BYTES as usize);
    for (at, sector) in starts.zip(bytes.chunks_mut(SECTOR_BYTES as usize)) {
        copy_out(if is_new(at) { new } else { old }, at, sector)?;
    }
    P::Payload::holding(&bytes)
}
