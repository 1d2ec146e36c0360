// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A crash log, with the rules of a volatile write cache: what a cut at each point may lose.
//!
//! A write is volatile until a flush has followed it, or with FUA until anything has. Until then a cut may lose any of
//! its *atoms*, except that a sequential zone has no holes, and that nothing overtakes a barrier. Atomic writes, zone
//! resets and sub-typed commands are durable at once, and so is all that they depend on.

use flashbed_client::abi::{FLASHBED_ABORT, FLASHBED_BARRIER, FLASHBED_BEGIN, FLASHBED_COMMIT};
use flashbed_ftl::{
    drive::{
        commands::{Scope, Spec},
        crash::{Kind, Logged, Loss},
        Extent,
    },
    settings::{Config, Key},
};
use std::{collections::HashMap, ops::Range};

/// One state: a cut when the drive had had so many entries, and the atoms that it lost.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Crash {
    /// The entries before it.
    pub point: usize,
    /// In their order.
    pub(super) lost: Vec<usize>,
}

impl Crash {
    /// One that loses nothing.
    pub fn at(point: usize) -> Self {
        Self {
            point,
            lost: Vec::new(),
        }
    }

    pub(super) fn loses(&self, atom: usize) -> bool {
        self.lost.binary_search(&atom).is_ok()
    }
}

/// The most of a write that is kept or lost as one. A discard is a single one.
pub(super) struct Atom {
    pub(super) entry: usize,
    pub(super) extent: Extent,
}

pub(super) struct Entry {
    pub(super) logged: Logged,
    /// Empty if it cannot be lost.
    pub(super) atoms: Range<usize>,
    /// The first point at which no cut loses it.
    durable_at: usize,
    /// The barriers before it.
    epoch: usize,
    /// Its zone, if that is sequential.
    pub(super) zone: Option<u64>,
    /// No earlier entry is volatile after it.
    oldest_volatile: usize,
}

/// The entries of a log that change the drive, and its marks.
pub struct History {
    pub(super) entries: Vec<Entry>,
    pub(super) atoms: Vec<Atom>,
    /// With their entries.
    marks: Vec<(usize, Vec<u8>)>,
    /// The bytes of an atom.
    pub(super) atom_bytes: u64,
    /// The size of a zone, and where the sequential ones begin.
    zones: Option<(u64, u64)>,
    /// Whether the drive told the host that each write is durable when it completes.
    pub(super) writes_through: bool,
    /// Whether it has nameless commands. Those may take the space that a discard has freed, so no discard is lost.
    has_names: bool,
    /// Whether only the drive knows what a cut loses, as of objects.
    pub(super) is_opaque: bool,
    /// While it is read: the entries that are still volatile, the barriers so far, and the ranges of open transactions.
    volatile: Vec<usize>,
    epoch: usize,
    transactions: HashMap<u32, Vec<Extent>>,
}

fn overlap(a: Extent, b: Extent) -> bool {
    a.offset < b.offset + b.len && b.offset < a.offset + a.len
}

impl History {
    /// An empty one for a drive of `config`, whose cuts tear writes at multiples of `atom_bytes`.
    pub fn new(config: &Config, atom_bytes: u64) -> Self {
        let conventional = config.settings().get(Key::ZoneNrConv);
        Self {
            entries: Vec::new(),
            atoms: Vec::new(),
            marks: Vec::new(),
            atom_bytes,
            zones: config
                .zones()
                .map(|zones| (zones.size, zones.size * conventional)),
            writes_through: config.settings().get(Key::WriteCache) == 0,
            has_names: false,
            is_opaque: false,
            volatile: Vec::new(),
            epoch: 0,
            transactions: HashMap::new(),
        }
    }

    /// Adds the next entry. Of its `data`, only a mark's is kept.
    pub fn push(&mut self, logged: Logged, data: &[u8]) {
        let (index, first_atom) = (self.entries.len(), self.atoms.len());
        let Extent { offset, len } = logged.extent;
        let zone = self
            .zones
            .filter(|&(_, first)| offset >= first)
            .map(|(size, _)| offset / size);
        if logged.kind.can_be_lost() {
            let step = if logged.kind.writes() {
                self.atom_bytes
            } else {
                u64::MAX
            };
            let mut at = offset;
            while at < offset + len {
                let len = (step - at % step).min(offset + len - at);
                self.atoms.push(Atom {
                    entry: index,
                    extent: Extent { offset: at, len },
                });
                at += len;
            }
            self.volatile.push(index);
        }
        self.entries.push(Entry {
            logged,
            atoms: first_atom..self.atoms.len(),
            durable_at: usize::MAX,
            epoch: self.epoch,
            zone,
            oldest_volatile: self.volatile.first().copied().unwrap_or(index),
        });
        let (epoch, is_in_zone) = (self.epoch, |other: &Entry| {
            zone.is_some() && other.zone == zone
        });
        match logged.kind {
            Kind::Mark => self.marks.push((index, data.into())),
            Kind::Flush => self.settle(index + 1, |_| true),
            Kind::ZoneReset | Kind::ZoneFinish => self.settle(index + 1, is_in_zone),
            Kind::ZoneResetAll => self.settle(index + 1, |other| other.zone.is_some()),
            Kind::AtomicWrite => self.settle(index + 1, |other| other.epoch < epoch),
            Kind::Command => self.follow_command(logged),
            // Right after it has arrived, it may still be in flight.
            kind if kind == Kind::WriteThrough || self.writes_through => {
                self.settle(index + 2, |other| {
                    other.logged.number == logged.number || other.epoch < epoch || is_in_zone(other)
                })
            }
            _ => {}
        }
    }

    /// Makes the volatile entries that `is_needed` takes durable from `point` on.
    fn settle(&mut self, point: usize, is_needed: impl Fn(&Entry) -> bool) {
        self.volatile.retain(|&index| {
            let entry = &mut self.entries[index];
            if is_needed(entry) {
                entry.durable_at = point;
            }
            entry.durable_at == usize::MAX
        });
    }

    /// What a command does to its ranges is not known here, so it needs all earlier writes to them.
    fn follow_command(&mut self, logged: Logged) {
        let spec = Spec::numbered(logged.subtype);
        match spec.map(|spec| spec.scope) {
            Some(Scope::Logical) => {}
            Some(Scope::Nameless) => return self.has_names = true,
            _ => return self.is_opaque = true,
        }
        let source = spec.filter(|spec| spec.has_source()).map(|_| Extent {
            offset: logged.source,
            ..logged.extent
        });
        let own = [logged.extent].into_iter().chain(source);
        let ranges = match (logged.subtype, logged.transaction) {
            (FLASHBED_BARRIER, _) => return self.epoch += 1,
            (FLASHBED_BEGIN, _) => return,
            (FLASHBED_ABORT, number) => return drop(self.transactions.remove(&number)),
            (FLASHBED_COMMIT, number) => self.transactions.remove(&number).unwrap_or_default(),
            (_, 0) => own.collect(),
            (_, number) => return self.transactions.entry(number).or_default().extend(own),
        };
        let epoch = self.epoch;
        self.settle(self.entries.len(), |other| {
            other.epoch < epoch
                || ranges
                    .iter()
                    .any(|&range| overlap(range, other.logged.extent))
        });
    }

    /// The point after the last entry.
    pub fn end(&self) -> usize {
        self.entries.len()
    }

    /// The entries that write, discard or otherwise change data.
    pub(super) fn writes(&self) -> usize {
        let writes = |Entry { logged, .. }: &&Entry| match logged.kind {
            Kind::Command => !Spec::numbered(logged.subtype).is_some_and(Spec::has_no_range),
            kind => !matches!(kind, Kind::Flush | Kind::Mark),
        };
        self.entries.iter().filter(writes).count()
    }

    /// The text of the last mark before `point`.
    pub fn mark_before(&self, point: usize) -> Option<&[u8]> {
        let count = self.marks.partition_point(|&(entry, _)| entry < point);
        self.marks[..count].last().map(|(_, text)| &text[..])
    }

    /// The entries that a cut at `point` may lose, in their order.
    pub(super) fn volatile_at(&self, point: usize) -> Vec<usize> {
        let last = point.checked_sub(1).filter(|_| !self.is_opaque);
        let oldest = last.map_or(point, |last| self.entries[last].oldest_volatile);
        let is_volatile = |entry: &Entry| {
            let is_lasting =
                entry.atoms.is_empty() || self.has_names && !entry.logged.kind.writes();
            entry.durable_at > point && !is_lasting
        };
        Vec::from_iter((oldest..point).filter(|&index| is_volatile(&self.entries[index])))
    }

    /// The cut at `point` that loses the volatile atoms which `is_lost` takes, and those that cannot be kept without them.
    pub(super) fn crash(
        &self,
        point: usize,
        mut is_lost: impl FnMut(usize, usize) -> bool,
    ) -> Crash {
        let (mut lost, mut broken_zones, mut broken_epoch) = (Vec::new(), Vec::new(), usize::MAX);
        for index in self.volatile_at(point) {
            let Entry {
                atoms, zone, epoch, ..
            } = &self.entries[index];
            for atom in atoms.clone() {
                let follows_hole = zone.is_some_and(|zone| broken_zones.contains(&zone));
                if is_lost(index, atom) || follows_hole || *epoch > broken_epoch {
                    lost.push(atom);
                    broken_zones.extend(zone.filter(|_| !follows_hole));
                    broken_epoch = broken_epoch.min(*epoch);
                }
            }
        }
        Crash { point, lost }
    }

    /// The number of the first entry after `point` in the drive's log, which has other entries too.
    pub fn number_at(&self, point: usize) -> u64 {
        point
            .checked_sub(1)
            .map_or(0, |last| self.entries[last].logged.number + 1)
    }

    /// What `crash` loses, as the drive's log takes it.
    pub fn losses(&self, crash: &Crash) -> Vec<Loss> {
        let mut losses = Vec::<Loss>::new();
        for &Atom {
            entry,
            extent: Extent { offset, len },
        } in crash.lost.iter().map(|&atom| &self.atoms[atom])
        {
            let entry = self.entries[entry].logged.number;
            match losses.last_mut() {
                Some(last) if last.entry == entry && last.offset + last.len == offset => {
                    last.len += len
                }
                _ => losses.push(Loss { entry, offset, len }),
            }
        }
        losses
    }

    /// The entries of which `crash` loses anything.
    pub(super) fn lost_entries(&self, crash: &Crash) -> Vec<usize> {
        let mut entries = Vec::from_iter(crash.lost.iter().map(|&atom| self.atoms[atom].entry));
        entries.dedup();
        entries
    }
}
