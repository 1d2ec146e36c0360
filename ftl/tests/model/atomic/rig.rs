// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A host that remaps, shares and sends transactions and barriers, beside each state that a cut may leave.

use crate::{
    bench::{config, Buffer, Faulty, Sectors},
    crash::{load, save},
};
use flashbed_ftl::{
    drive::{commands::Call, Command, Control, Drive, Extent, Sender},
    error::{Error, Result},
    settings::Key,
    stats::Stat,
    types::{Logical, Nanos},
};
use std::ops::Range;

pub(super) const READ: u32 = 1;
pub(super) const WRITE: u32 = 2;
pub(super) const FREE: u32 = 3;
pub(super) const REMAP: u32 = 7;
pub(super) const SHARE: u32 = 8;
pub(super) const BEGIN: u32 = 9;
pub(super) const COMMIT: u32 = 10;
pub(super) const ABORT: u32 = 11;
pub(super) const BARRIER: u32 = 12;

/// The writes between two barriers. A cut leaves the units as in `base`, or any of them as in `writes`.
#[derive(Clone)]
struct Epoch {
    base: Vec<u64>,
    writes: Vec<(usize, u64)>,
}

pub(super) struct Rig {
    pub(super) drive: Drive<Faulty>,
    pub(super) random: fastrand::Rng,
    pub(super) now: Nanos,
    pub(super) sender: Sender,
    /// The tag in each unit, or 0.
    pub(super) units: Vec<u64>,
    /// A cut leaves the drive in one of these.
    epochs: Vec<Epoch>,
    last_tag: u64,
}

impl Rig {
    pub(super) fn new(pairs: &str, seed: u64) -> Self {
        let config = config(pairs);
        let mut rig = Self {
            drive: Drive::new(&config).unwrap(),
            random: fastrand::Rng::with_seed(seed),
            now: Nanos(0),
            sender: Sender::default(),
            units: vec![0; config.units() as usize],
            epochs: Vec::new(),
            last_tag: 0,
        };
        rig.note_all_durable();
        rig
    }

    /// With data in its first `units`.
    pub(super) fn filled(pairs: &str, units: u64) -> Self {
        let mut rig = Self::new(pairs, 1);
        (0..units).for_each(|unit| rig.write(unit, false).unwrap());
        rig.flush().unwrap();
        rig.drive.reset_stats();
        rig
    }

    pub(super) fn save(&mut self) -> Vec<u8> {
        self.note_all_durable();
        save(&mut self.drive, self.now).unwrap()
    }

    /// The drive of `image`, which was saved just now, with the same commands to come.
    pub(super) fn fork(&self, image: &[u8]) -> Self {
        Self {
            drive: load(image).unwrap(),
            random: self.random.clone(),
            now: Nanos(0),
            units: self.units.clone(),
            epochs: self.epochs.clone(),
            ..*self
        }
    }

    pub(super) fn stat(&self, stat: Stat) -> u64 {
        self.drive.stats().get(stat)
    }

    pub(super) fn control(&mut self, control: Control) -> Result<Nanos> {
        self.drive.control(control, self.now)
    }

    fn extent(&self, units: Range<u64>) -> Extent {
        let unit_bytes = self.drive.config().geometry().unit_bytes;
        Extent {
            offset: units.start * unit_bytes,
            len: (units.end - units.start) * unit_bytes,
        }
    }

    fn submit(
        &mut self,
        kind: fn(Extent) -> Command,
        first: u64,
        tags: &[u64],
    ) -> Result<Vec<u64>> {
        let sectors = self.extent(0..1).len as usize / 512;
        let mut data = Buffer(tags.iter().flat_map(|&tag| vec![tag; sectors]).collect());
        let command = kind(self.extent(first..first + tags.len() as u64));
        self.now = self.drive.submit(command, &mut data, self.now)?;
        Ok(data.0.into_iter().step_by(sectors).collect())
    }

    /// Sends a command as `sender`, and returns its result. A write takes `tags`, and a read fills them.
    pub(super) fn call_with(
        &mut self,
        subtype: u32,
        (address, argument, count): (u64, u64, u64),
        tags: &mut [u64],
    ) -> Result<u64> {
        let mut payloads = Vec::from_iter(tags.iter().map(|&tag| Some(Sectors::of([tag; 8]))));
        let mut call = Call {
            address,
            argument,
            count: count as u32,
            check_metadata: false,
            payloads: &mut payloads,
            descriptors: &mut [],
            done: 0,
            result: 0,
        };
        self.now = self
            .drive
            .call_from(self.sender, subtype, &mut call, self.now)?;
        for (tag, payload) in tags
            .iter_mut()
            .zip(call.payloads.iter())
            .filter(|_| subtype == READ)
        {
            *tag = payload.as_ref().map_or(0, |payload| payload.tags()[0]);
        }
        Ok(call.result)
    }

    pub(super) fn call(&mut self, subtype: u32) -> Result<u64> {
        self.call_with(subtype, (0, 0, 0), &mut [])
    }

    pub(super) fn tags(&mut self, count: u64) -> Vec<u64> {
        self.last_tag += count;
        Vec::from_iter(self.last_tag - count + 1..=self.last_tag)
    }

    fn note_all_durable(&mut self) {
        self.epochs.clear();
        self.note_barrier();
    }

    fn note_barrier(&mut self) {
        let (base, writes) = (self.units.clone(), Vec::new());
        self.epochs.push(Epoch { base, writes });
    }

    /// These units have changed as one, durably; and so all before the last barrier is durable too.
    pub(super) fn note_durable(&mut self, changes: impl IntoIterator<Item = (u64, u64)>) {
        let mut epoch = self.epochs.pop().unwrap();
        for (unit, tag) in changes {
            let unit = unit as usize;
            (self.units[unit], epoch.base[unit]) = (tag, tag);
            epoch.writes.retain(|&(other, _)| other != unit);
        }
        self.epochs = vec![epoch];
    }

    pub(super) fn write(&mut self, unit: u64, is_forced: bool) -> Result {
        let (tags, settings) = (self.tags(1), self.drive.config().settings());
        let is_volatile = settings.get(Key::WriteBuffer) > 0 && settings.get(Key::Capacitor) == 0;
        let stream = self.random.u64(..=self.drive.config().streams());
        self.drive.set_stream(stream as u8).unwrap();
        let kind = if is_forced {
            Command::WriteThrough
        } else {
            Command::Write
        };
        self.epochs
            .last_mut()
            .unwrap()
            .writes
            .push((unit as usize, tags[0]));
        self.submit(kind, unit, &tags)?;
        self.units[unit as usize] = tags[0];
        if is_forced || !is_volatile {
            self.note_durable([(unit, tags[0])]);
        }
        Ok(())
    }

    pub(super) fn write_atomically(&mut self, first: u64, count: u64) -> Result {
        let tags = self.tags(count);
        self.submit(Command::AtomicWrite, first, &tags)?;
        self.note_durable((first..).zip(tags));
        Ok(())
    }

    pub(super) fn discard(&mut self, first: u64, count: u64) -> Result {
        let zeros = vec![0; count as usize];
        self.submit(Command::Discard, first, &zeros)?;
        self.note_durable((first..).zip(zeros));
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result {
        self.submit(|_| Command::Flush, 0, &[])?;
        self.note_all_durable();
        Ok(())
    }

    pub(super) fn barrier(&mut self) -> Result {
        self.call(BARRIER).map(|_| self.note_barrier())
    }

    /// What a remap or a share changes in `units`.
    fn pair_changes(
        units: &[u64],
        subtype: u32,
        (to, from, count): (u64, u64, u64),
    ) -> Vec<(u64, u64)> {
        let targets = (0..count).map(|index| (to + index, units[(from + index) as usize]));
        let emptied = (from..from + count).filter(|_| subtype == REMAP);
        targets.chain(emptied.map(|unit| (unit, 0))).collect()
    }

    /// A remap or a share on its own.
    pub(super) fn pair(&mut self, subtype: u32, to: u64, from: u64, count: u64) -> Result {
        self.call_with(subtype, (to, from, count), &mut [])?;
        self.note_durable(Self::pair_changes(&self.units, subtype, (to, from, count)));
        Ok(())
    }

    /// Two ranges of one length that do not overlap, mostly among the first units.
    fn ranges(&mut self) -> (u64, u64, u64) {
        let (random, all) = (&mut self.random, self.units.len() as u64);
        let (count, end) = (random.u64(1..=6), if random.u8(..4) > 0 { 32 } else { all });
        loop {
            let [to, from] = [(); 2].map(|()| random.u64(..=end - count));
            if to.abs_diff(from) >= count {
                return (to, from, count);
            }
        }
    }

    fn steps(&mut self) -> Result<Vec<(u64, u64)>> {
        let (mut view, mut changes) = (self.units.clone(), Vec::new());
        for _ in 0..self.random.u8(1..=8) {
            let (to, from, count) = self.ranges();
            let subtype = [WRITE, WRITE, FREE, REMAP, SHARE, READ][self.random.usize(..6)];
            let mut tags = self.tags(count * u64::from(matches!(subtype, READ | WRITE)));
            let argument = from * u64::from(matches!(subtype, REMAP | SHARE));
            self.call_with(subtype, (to, argument, count), &mut tags)?;
            let step = match subtype {
                READ => {
                    assert_eq!(tags, view[to as usize..][..count as usize]);
                    continue;
                }
                WRITE => (to..).zip(tags).collect(),
                FREE => (to..to + count).map(|unit| (unit, 0)).collect(),
                _ => Self::pair_changes(&view, subtype, (to, from, count)),
            };
            step.iter()
                .for_each(|&(unit, tag)| view[unit as usize] = tag);
            changes.extend(step);
        }
        Ok(changes)
    }

    fn transaction(&mut self) -> Result {
        self.sender.transaction = self.call(BEGIN)? as u32;
        let outcome = match (self.steps(), self.random.u8(..8)) {
            (Ok(changes), 1..) => self.call(COMMIT).map(|_| self.note_durable(changes)),
            (steps, _) => steps.and_then(|_| self.call(ABORT)).map(drop),
        };
        self.sender.transaction = 0;
        outcome
    }

    /// Sends random commands, until one fails.
    pub(super) fn work(&mut self, commands: u32) -> Result {
        for _ in 0..commands {
            self.now = self.now
                + Nanos(if self.random.u8(..8) == 0 {
                    30_000_000
                } else {
                    0
                });
            let (to, from, count) = self.ranges();
            match self.random.u8(..32) {
                0 => self.flush(),
                1 => self.write(to, true),
                2..4 => self.discard(to, count),
                4..6 => self.pair(REMAP, to, from, count),
                6..9 => self.pair(SHARE, to, from, count),
                9..12 => self.transaction(),
                12 => self.write_atomically(to, count),
                13..18 => self.barrier(),
                _ => self.write(to, false),
            }?;
        }
        self.drive
            .flash()
            .is_on()
            .then_some(())
            .ok_or(Error::PowerOff)
    }

    /// By plain block reads.
    pub(super) fn read_all(&mut self) -> Vec<u64> {
        let units = self.units.len() as u64;
        let read = |first: u64| {
            let room = vec![u64::MAX; (units - first).min(256) as usize];
            self.submit(Command::Read, first, &room).unwrap()
        };
        (0..units).step_by(256).flat_map(read).collect()
    }

    pub(super) fn verify(&mut self) {
        self.drive.check().unwrap();
        assert!(self.read_all() == self.units);
    }

    /// Checks that the drive holds what it may, and takes that for what it holds. Returns whether it lost any.
    pub(super) fn verify_after_cut(&mut self) -> bool {
        self.drive.check().unwrap();
        let found = self.read_all();
        // A dead unit has given its data back, so one that returned would read as zeros.
        for (unit, _) in (0..).zip(&found).filter(|&(_, &tag)| tag == 0) {
            assert_eq!(self.drive.locate(Logical(unit)), None, "unit {unit}");
        }
        let strays = |epoch: &Epoch| {
            let units = found.iter().copied().enumerate();
            Vec::from_iter(units.filter(|&(unit, tag)| {
                epoch.base[unit] != tag && !epoch.writes.contains(&(unit, tag))
            }))
        };
        let fewest = self.epochs.iter().map(strays).min_by_key(Vec::len);
        assert_eq!(
            fewest.unwrap(),
            [],
            "these units have tags that they may not"
        );
        let has_lost = std::mem::replace(&mut self.units, found) != self.units;
        self.note_all_durable();
        has_lost
    }

    pub(super) fn cycle_power(&mut self) -> bool {
        self.control(Control::PowerCut(0)).unwrap();
        self.now = self.control(Control::PowerOn).unwrap();
        self.verify_after_cut()
    }
}
