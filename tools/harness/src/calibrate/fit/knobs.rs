// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings that can be fitted, the points that tell each, and a value for all of them.

use crate::{
    calibrate::workloads::{in_flight, is_mixed, is_read, manages_zone},
    measured::{Operation, Point},
    settings::set,
};
use anyhow::Result;
use flashbed_ftl::settings::{Key, Kind, Settings};
use std::ops::{Index, IndexMut};

pub(super) const KIB: f64 = 1024.0;
pub(super) const MIB: f64 = 1024.0 * KIB;
/// Times are in nanoseconds.
pub(super) const US: f64 = 1000.0;

/// The points that a setting changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Geometry,
    /// Reads and writes alike.
    Transfers,
    Reads,
    Writes,
    /// Writes under garbage collection.
    Collection,
    /// Reads that meet writes.
    Interference,
    /// Finishes and resets.
    Zones,
}

/// How a setting is searched.
#[derive(Clone, Copy, Debug)]
pub(super) enum Search {
    /// Only among alternatives.
    Choice,
    /// By least squares, from the least to the most. Changes far below `small` matter to no point.
    Range { least: f64, most: f64, small: f64 },
    /// The same, once an alternative has switched it on. 0 is off.
    Optional { least: f64, most: f64 },
}

#[derive(Clone, Copy)]
pub(super) struct Knob {
    pub(super) key: Key,
    pub(super) scope: Scope,
    pub(super) search: Search,
    /// Whether a point says something about it.
    tells: fn(&Point) -> bool,
}

pub(super) fn has_reads(point: &Point) -> bool {
    is_read(point) || is_mixed(point)
}

/// Whether writes are among what was measured.
pub(super) fn has_writes(point: &Point) -> bool {
    !is_read(point) && !manages_zone(point)
}

pub(super) fn collects(point: &Point) -> bool {
    let conditions = &point.conditions;
    let is_used = conditions.steady || conditions.filled.is_some_and(|share| share > 0.0);
    has_writes(point) && is_used && !conditions.zoned
}

pub(super) fn interferes(point: &Point) -> bool {
    is_mixed(point) || point.conditions.beside.is_some()
}

const fn knob(key: Key, scope: Scope, search: Search, tells: fn(&Point) -> bool) -> Knob {
    Knob {
        key,
        scope,
        search,
        tells,
    }
}

const fn range(least: f64, most: f64, small: f64) -> Search {
    Search::Range { least, most, small }
}

const fn time(small: f64) -> Search {
    range(0.0, 1e9, small * US)
}

const fn optional(least: f64, most: f64) -> Search {
    Search::Optional { least, most }
}

#[rustfmt::skip]
pub(super) const KNOBS: &[Knob] = {
    use {Key::*, Operation::*, Scope::*, Search::Choice};
    &[
        knob(Planes, Geometry, Choice, |p| in_flight(p) > 1 || p.bs > 16384),
        knob(Channels, Geometry, Choice, |p| in_flight(p) > 1 || p.bs > 16384),
        knob(PageSize, Geometry, Choice, |p| p.bs > 4096 || has_writes(p)),
        knob(BusDataUs, Transfers, time(0.5), |p| !manages_zone(p)),
        knob(BusControlUs, Transfers, time(1.0), |p| p.bs > 4096),
        knob(LinkMbPerS, Transfers, optional(10.0, 1e6), |p| p.bs > 4096),
        knob(LinkCommandUs, Transfers, time(0.5), |p| in_flight(p) > 4),
        knob(ControllerUnitUs, Transfers, time(0.2), |p| p.bs > 4096),
        knob(MaxCommands, Transfers, optional(1.0, 4096.0), |p| in_flight(p) > 8),
        knob(ReadUs, Reads, range(US, 1e9, US), has_reads),
        knob(PartialReadUs, Reads, optional(US, 1e9), |p| has_reads(p) && p.bs > 4096),
        knob(ReadVariationPercent, Reads, range(0.0, 100.0, 40.0), |p| has_reads(p) && p.p99_us.is_some()),
        knob(ControllerReadUs, Reads, time(0.3), |p| has_reads(p) && in_flight(p) > 1),
        knob(FirmwareReadUs, Reads, time(5.0), has_reads),
        knob(ReadBuffer, Reads, optional(64.0 * KIB, 64.0 * MIB), |p| is_read(p) && p.bs > 4096 && in_flight(p) > 8),
        knob(ReadAhead, Reads, optional(32.0 * KIB, 8.0 * MIB), |p| p.operation == Read),
        knob(RegisterReuse, Reads, Choice, |p| p.operation == Read),
        knob(ProgramUs, Writes, range(US, 1e9, US), has_writes),
        knob(ProgramVariationPercent, Writes, range(0.0, 100.0, 60.0), |p| has_writes(p) && p.p99_us.is_some()),
        knob(ControllerWriteUs, Writes, time(0.3), |p| has_writes(p) && in_flight(p) > 1),
        knob(FirmwareWriteUs, Writes, time(3.0), has_writes),
        knob(ControllerAppendUs, Writes, time(1.0), |p| p.operation == Append && in_flight(p) > 1),
        knob(FirmwareAppendUs, Writes, time(3.0), |p| p.operation == Append),
        knob(WriteBuffer, Writes, optional(32.0 * KIB, 64.0 * MIB), has_writes),
        knob(WriteThrough, Writes, Choice, has_writes),
        knob(ZonePlanes, Writes, Choice, |p| has_writes(p) && p.conditions.zoned),
        knob(ParityStripe, Writes, Choice, |p| has_writes(p) && !collects(p) && p.write_amplification.is_some()),
        knob(SparePercent, Collection, range(1.0, 300.0, 10.0), |p| collects(p) && p.conditions.steady),
        knob(EraseUs, Collection, range(100.0 * US, 1e8, 2000.0 * US), |p| collects(p) && p.conditions.steady || p.operation == ZoneReset),
        knob(ProgramSuspend, Interference, Choice, interferes),
        knob(EraseSuspend, Interference, Choice, |p| interferes(p) && collects(p)),
        knob(SuspendReads, Interference, Choice, |p| p.conditions.beside.is_some() && in_flight(p) > 1),
        knob(SuspendUs, Interference, time(20.0), interferes),
        knob(SuspendIntervalUs, Interference, time(50.0), interferes),
        knob(ResumeUs, Interference, time(30.0), |p| interferes(p) && in_flight(p) > 1),
        knob(ZoneFinishPads, Zones, Choice, |p| p.operation == ZoneFinish),
        knob(ZoneFinishUs, Zones, time(100.0), |p| p.operation == ZoneFinish),
        knob(ZoneResetUs, Zones, time(20.0), |p| p.operation == ZoneReset),
        knob(ZoneResetFullUs, Zones, time(500.0), |p| p.operation == ZoneReset),
    ]
};

/// Settings that are not fitted, but that the formulas need.
const OTHERS: [Key; 7] = [
    Key::RamUs,
    Key::RegisterUs,
    Key::ControllerCores,
    Key::PagesPerBlock,
    Key::GcStartBlocks,
    Key::Capacity,
    Key::ZoneCapacity,
];

impl Knob {
    pub(super) fn is_told_by(&self, points: &[Point]) -> bool {
        points.iter().any(self.tells)
    }

    /// Whether least squares moves it in `guess`.
    pub(super) fn is_continuous(&self, guess: &Guess) -> bool {
        let is_idle = match self.key {
            Key::LinkCommandUs => guess[Key::LinkMbPerS] == 0.0,
            _ if self.scope == Scope::Interference => {
                guess[Key::ProgramSuspend] + guess[Key::EraseSuspend] == 0.0
            }
            _ => false,
        };
        match self.search {
            Search::Choice => false,
            Search::Range { .. } => !is_idle,
            Search::Optional { .. } => guess[self.key] > 0.0,
        }
    }

    /// `value` after a `step`, which is the logarithm of a factor once the value is not small.
    pub(super) fn moved(&self, value: f64, step: f64) -> f64 {
        match self.search {
            Search::Choice => value,
            Search::Range { least, most, small } => {
                ((value + small) * step.exp() - small).clamp(least, most)
            }
            Search::Optional { least, most } => (value * step.exp()).clamp(least, most),
        }
    }

    /// The step that leads from `value` to `other`.
    pub(super) fn step(&self, value: f64, other: f64) -> f64 {
        match self.search {
            Search::Range { small, .. } => ((other + small) / (value + small)).ln(),
            _ => (other / value).ln(),
        }
    }

    /// How unusual `value` is for a drive, and the mean error that one unit of that must make up for.
    /// Among guesses that fit alike, this prefers the one with plain parts.
    pub(super) fn oddity(&self, value: f64, default: f64) -> (f64, f64) {
        use Key::*;
        match (self.key, self.search) {
            (ReadUs, _) => (self.step(60.0 * US, value), 0.003),
            (ProgramUs, _) => (self.step(600.0 * US, value), 0.001),
            (EraseUs, _) => (self.step(3000.0 * US, value), 0.002),
            (SparePercent, _) => (self.step(20.0, value), 0.003),
            (Planes, _) => (self.step(24.0, value), 0.0005),
            (Channels, _) => (self.step(8.0, value), 0.0005),
            (PageSize, _) => (self.step(16.0 * KIB, value), 0.0005),
            (BusDataUs, _) => (self.step(6.0 * US, value), 0.001),
            (BusControlUs | LinkCommandUs | ControllerUnitUs | FirmwareWriteUs, _) => {
                (self.step(default, value), 0.0015)
            }
            (FirmwareReadUs | ControllerReadUs | ControllerWriteUs, _) => {
                (self.step(default, value), 0.0004)
            }
            (LinkMbPerS, _) => (0.0, 0.0),
            (_, Search::Optional { .. }) => (f64::from(value > 0.0 && default == 0.0), 0.002),
            _ => (0.0, 0.0),
        }
    }

    /// The nearest value that the setting takes, with no more digits than a fit can tell.
    pub(super) fn rounded(&self, value: f64) -> u64 {
        let grain = match self.key.kind() {
            Kind::Size {
                power_of_two: false,
                ..
            } => 4.0 * KIB,
            Kind::Size { .. } => 1.0,
            _ => 10_f64.powi(value.max(100.0).log10() as i32 - 2),
        };
        ((value / grain).round() * grain) as u64
    }
}

/// A value for each setting that the fit uses, in the units of [`Settings::get`].
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Guess(Vec<f64>);

impl Guess {
    pub(super) fn of(settings: &Settings) -> Self {
        let keys = || KNOBS.iter().map(|knob| knob.key).chain(OTHERS);
        let last = keys().map(|key| key as usize).max().unwrap_or(0);
        let mut guess = Self(vec![0.0; last + 1]);
        keys().for_each(|key| guess[key] = settings.get(key) as f64);
        guess
    }

    pub(super) fn with(&self, changes: &[(Key, f64)]) -> Self {
        let mut guess = self.clone();
        changes.iter().for_each(|&(key, value)| guess[key] = value);
        guess
    }
}

impl Index<Key> for Guess {
    type Output = f64;

    #[inline(always)]
    fn index(&self, key: Key) -> &f64 {
        &self.0[key as usize]
    }
}

impl IndexMut<Key> for Guess {
    fn index_mut(&mut self, key: Key) -> &mut f64 {
        &mut self.0[key as usize]
    }
}

/// Gives `key` a value as [`Settings::get`] returns them.
pub(super) fn put(settings: &mut Settings, key: Key, value: u64) -> Result<()> {
    set(settings, key, &key.value(value).to_string())
}
