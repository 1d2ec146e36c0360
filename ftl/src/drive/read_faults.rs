// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads for the host that fail, or that succeed with a wrong bit. The flash's own copies are spared.

use super::{Drive, Medium, Spot};
use crate::model::{flash::FaultRate, parts::store::ObjectFaults, prelude::*, types::SECTOR_BYTES};

/// The most spots and bad ranges that a drive has at a time, together.
pub const MAX_SPOTS: usize = 64;

/// What a unit is read by.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Logical(Logical),
    /// The address in a name, or a raw one.
    Physical(u64),
}

#[derive(Clone)]
pub(super) struct ReadFaults<P: Platform> {
    failures: FaultRate,
    flips: FaultRate,
    misdirections: FaultRate,
    unit_bytes: u64,
    /// What has hit objects and has not been counted yet: failed reads, flipped bits and misdirected writes.
    uncounted: [u64; 3],
    /// Each with the last sequence number that it applies to, so that a rewrite heals it.
    spots: Array<P, Option<(Spot, u64)>>,
    are_possible: bool,
}

impl<P: Platform> ReadFaults<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let mut faults = Self {
            failures: FaultRate::default(),
            flips: FaultRate::default(),
            misdirections: FaultRate::default(),
            unit_bytes: config.geometry.unit_bytes,
            uncounted: [0; 3],
            spots: memory.array::<P, _>(MAX_SPOTS as u64)?,
            are_possible: false,
        };
        faults.configure(&config.settings);
        Ok(faults)
    }

    pub(super) fn configure(&mut self, settings: &Settings) {
        self.failures.configure(settings, Key::ReadFailuresPpm);
        self.flips.configure(settings, Key::BitFlipsPpm);
        self.misdirections
            .configure(settings, Key::MisdirectedWritesPpm);
        self.are_possible =
            self.failures.can_hit() || self.flips.can_hit() || self.spots().next().is_some();
    }

    pub(super) fn spots(&self) -> impl Iterator<Item = Spot> + '_ {
        self.spots.iter().flatten().map(|&(spot, _)| spot)
    }

    /// Unless that makes them more than `most`.
    pub(super) fn add(&mut self, spot: Spot, sequence: u64, most: usize) -> Result {
        let is_usable =
            |slot: &&mut Option<(Spot, u64)>| slot.is_none_or(|(other, _)| other == spot);
        let slot = self.spots.iter_mut().take(most).find(is_usable);
        *slot.ok_or(Error::TooManySpots)? = Some((spot, sequence));
        self.are_possible = true;
        Ok(())
    }

    /// After power-on the sequence numbers may go on from a lower one.
    pub(super) fn rewind(&mut self, sequence: u64) {
        for (_, until) in self.spots.iter_mut().flatten() {
            *until = sequence.min(*until);
        }
    }

    pub(super) fn clear(&mut self) {
        self.spots.fill(None);
    }

    pub(super) fn report(&mut self, flash: &mut impl Flash<P::Payload>) {
        let [failures, flips, misdirections] = core::mem::take(&mut self.uncounted);
        flash.count(Work::Other(Stat::FaultsReads, failures));
        flash.count(Work::Other(Stat::FaultsBitFlips, flips));
        flash.count(Work::Other(Stat::FaultsMisdirected, misdirections));
    }

    /// Fails, or returns the bit of the unit that flips, if one does.
    fn pick_fault(&mut self, place: Place, sequence: u64) -> Result<Option<u64>> {
        let unit_bytes = self.unit_bytes;
        let (is_physical, start, len) = match place {
            Place::Logical(unit) => (false, unit.0.saturating_mul(unit_bytes), unit_bytes),
            Place::Physical(address) => (true, address, 1),
        };
        let mut flip = None;
        for &(spot, until) in self.spots.iter().flatten() {
            if spot.is_physical == is_physical
                && sequence <= until
                && spot.start < start.saturating_add(len)
                && start < spot.start + spot.len
            {
                require(spot.flips, Error::Unreadable)?;
                flip = Some(spot.start.saturating_sub(start) / SECTOR_BYTES * SECTOR_BYTES * 8);
            }
        }
        require(!self.failures.hits(), Error::Unreadable)?;
        if flip.is_none() && self.flips.hits() {
            flip = Some(self.flips.next() % (unit_bytes * 8));
        }
        Ok(flip)
    }
}

impl<P: Platform> ObjectFaults for ReadFaults<P> {
    fn of_read(&mut self, unit: Physical, sequence: u64) -> Result<Option<u64>> {
        let fault = if self.are_possible {
            self.pick_fault(Place::Physical(unit.0), sequence)
        } else {
            Ok(None)
        };
        let [failures, flips, _] = &mut self.uncounted;
        *failures += u64::from(fault.is_err());
        *flips += u64::from(matches!(fault, Ok(Some(_))));
        fault
    }

    fn misdirects(&mut self) -> bool {
        let (hits, [.., misdirections]) = (self.misdirections.hits(), &mut self.uncounted);
        *misdirections += u64::from(hits);
        hits
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// What the host gets for `payload`, which was written with `sequence`.
    #[inline(always)]
    pub(crate) fn with_read_faults(
        &mut self,
        payload: Option<P::Payload>,
        place: Place,
        sequence: u64,
    ) -> Result<Option<P::Payload>> {
        if self.read_faults.are_possible {
            self.inject_fault(payload, place, sequence)
        } else {
            Ok(payload)
        }
    }

    #[cold]
    fn inject_fault(
        &mut self,
        payload: Option<P::Payload>,
        place: Place,
        sequence: u64,
    ) -> Result<Option<P::Payload>> {
        let unit_bytes = self.geometry.unit_bytes;
        let fault = self.read_faults.pick_fault(place, sequence);
        let Some(bit) = fault.inspect_err(|_| self.meter.count(Stat::FaultsReads))? else {
            return Ok(payload);
        };
        self.meter.count(Stat::FaultsBitFlips);
        P::Payload::with_flip(payload.as_ref(), unit_bytes as usize, bit as usize)
    }
}
