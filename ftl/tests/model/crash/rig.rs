// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive beside all that it may hold after a power cut.

use crate::bench::{config, Buffer, Faulty, Sectors};
use flashbed_ftl::{
    drive::{
        commands::Call,
        image::{Image, ImageError, Saver, MAX_CHUNK},
        Command, Control, Drive, Extent,
    },
    error::{Error, Result},
    ftls::Interface,
    settings::Key,
    stats::Stat,
    types::{Descriptor, Metadata, Nanos},
};
use std::collections::{BTreeMap, BTreeSet};

const WRITE: u32 = 16;
const OVERWRITE: u32 = 17;
const READ: u32 = 18;
const FREE: u32 = 19;
const ACKNOWLEDGE: u32 = 20;
const LIST: u32 = 21;

/// What the host knows.
#[derive(Clone, Default)]
struct Memory {
    /// For each sector: what it holds, and what else it may hold after a cut.
    sectors: Vec<(u64, Vec<u64>)>,
    /// By the tag in their data and their metadata.
    names: BTreeMap<u64, Descriptor>,
    /// The tags that a command in flight may have added, and those that it may have removed.
    doubtful: BTreeSet<u64>,
    /// An overwrite in flight: exactly one of these two is live.
    either: Option<(u64, u64)>,
    last_tag: u64,
}

pub(crate) struct Rig {
    pub(crate) drive: Drive<Faulty>,
    pub(crate) random: fastrand::Rng,
    now: Nanos,
    memory: Memory,
    /// The drive's state, if it is to be forked.
    image: Vec<u8>,
}

pub(crate) fn load(image: &[u8]) -> Result<Drive<Faulty>, ImageError> {
    let image = Image::<Faulty, _>::open(image)?;
    let mut drive = Drive::new(
        &image
            .settings()
            .resolve(64 << 20)
            .map_err(|_| ImageError::Foreign)?,
    )?;
    image.load(&mut drive).map(|()| drive)
}

pub(crate) fn save(drive: &mut Drive<Faulty>, now: Nanos) -> Result<Vec<u8>> {
    let (mut saver, mut image, mut piece) =
        (Saver::new(drive, now)?, Vec::new(), vec![0; MAX_CHUNK]);
    while let len @ 1.. = saver.next(drive, &mut piece)? {
        image.extend(&piece[..len]);
    }
    Ok(image)
}

fn tag_of(unit: &Descriptor) -> u64 {
    u64::from_le_bytes(*unit.metadata.0.first_chunk().unwrap())
}

impl Rig {
    pub(crate) fn new(pairs: &str, seed: u64) -> Self {
        let config = config(pairs);
        // A nameless drive keeps half of its space for names.
        let sectors = config.capacity()
            / if config.interface() == Interface::Nameless {
                1024
            } else {
                512
            };
        let memory = Memory {
            sectors: vec![(0, Vec::new()); sectors as usize],
            ..Memory::default()
        };
        Self {
            drive: Drive::new(&config).unwrap(),
            random: fastrand::Rng::with_seed(seed),
            now: Nanos(0),
            memory,
            image: Vec::new(),
        }
    }

    pub(crate) fn aged(pairs: &str, seed: u64) -> Self {
        let mut rig = Self::new(pairs, seed);
        for offset in (0..rig.memory.sectors.len() as u64 * 512).step_by(1 << 16) {
            rig.change(Command::Write(Extent {
                offset,
                len: 1 << 16,
            }))
            .unwrap();
        }
        rig.age(100);
        rig
    }

    pub(crate) fn age(&mut self, commands: u32) {
        self.work(commands).unwrap();
        self.image = self.save().unwrap();
    }

    pub(crate) fn save(&mut self) -> Result<Vec<u8>> {
        let image = save(&mut self.drive, self.now)?;
        self.memory
            .sectors
            .iter_mut()
            .for_each(|(_, others)| others.clear());
        Ok(image)
    }

    /// The drive as it was when it had been aged, with the same commands to come.
    pub(crate) fn fork(&self) -> Self {
        Self {
            drive: load(&self.image).unwrap(),
            random: self.random.clone(),
            now: Nanos(0),
            memory: self.memory.clone(),
            image: Vec::new(),
        }
    }

    pub(crate) fn image(&self) -> &[u8] {
        &self.image
    }

    pub(crate) fn stat(&self, stat: Stat) -> u64 {
        self.drive.stats().get(stat)
    }

    pub(crate) fn control(&mut self, control: Control) -> Result<Nanos> {
        self.drive.control(control, self.now)
    }

    pub(crate) fn cycle_power(&mut self) {
        let pending = self.stat(Stat::NamelessPending);
        self.control(Control::PowerCut(0))
            .and_then(|_| self.control(Control::PowerOn))
            .unwrap();
        // Writing the survivors out may move more.
        let has_survivors = self.drive.config().settings().get(Key::CutKeeps) != 0;
        let now_pending = self.stat(Stat::NamelessPending);
        assert!(now_pending == pending || has_survivors && now_pending > pending);
        self.verify_after_cut();
    }

    fn is_volatile(&self) -> bool {
        let settings = self.drive.config().settings();
        settings.get(Key::WriteBuffer) > 0 && settings.get(Key::Capacitor) == 0
    }

    fn change(&mut self, command: Command) -> Result {
        let Extent { offset, len } = command.extent().unwrap_or(Extent { offset: 0, len: 0 });
        let writes = matches!(command, Command::Write(_) | Command::WriteThrough(_));
        let new = Vec::from_iter((1..=len / 512).map(|index| {
            if writes {
                self.memory.last_tag + index
            } else {
                0
            }
        }));
        self.memory.last_tag += len / 512;
        let stream = self.memory.last_tag / 8 % (1 + self.drive.config().streams());
        self.drive.set_stream(stream as u8).unwrap();
        let outcome = self
            .drive
            .submit(command, &mut Buffer(new.clone()), self.now);

        let is_durable = !self.is_volatile() || matches!(command, Command::WriteThrough(_));
        for ((held, others), new) in self.memory.sectors[offset as usize / 512..]
            .iter_mut()
            .zip(new)
        {
            match outcome {
                Ok(_) if is_durable => (*held, *others) = (new, Vec::new()),
                Ok(_) => others.push(std::mem::replace(held, new)),
                Err(_) => others.push(new),
            }
        }
        if command == Command::Flush && outcome.is_ok() {
            self.memory
                .sectors
                .iter_mut()
                .for_each(|(_, others)| others.clear());
        }
        outcome.map(drop)
    }

    /// Returns the command's `done` and `result`.
    fn call(
        &mut self,
        subtype: u32,
        address: u64,
        payloads: &mut [Option<Sectors>],
        descriptors: &mut [Descriptor],
    ) -> Result<(usize, u64)> {
        let count = descriptors.len() as u32;
        let mut call = Call {
            address,
            argument: 0,
            count,
            check_metadata: subtype == READ,
            payloads,
            descriptors,
            done: 0,
            result: 0,
        };
        self.drive
            .call(subtype, &mut call, self.now)
            .map(|_| (call.done as usize, call.result))
    }

    fn change_a_name(&mut self) -> Result {
        let (names, most) = (
            self.memory.names.len(),
            self.drive.config().units() as usize / 2,
        );
        let chosen = self
            .memory
            .names
            .values()
            .nth(self.random.usize(..names.max(1)))
            .copied();
        let (subtype, old) = match (self.random.u8(..8), chosen) {
            (0, Some(old)) => (FREE, old),
            (choice, Some(old)) if choice < 4 || names == most => (OVERWRITE, old),
            _ => (WRITE, Descriptor::default()),
        };
        self.memory.last_tag += 1;
        let (tag, mut unit) = (
            self.memory.last_tag,
            [Descriptor {
                metadata: Metadata::default(),
                ..old
            }],
        );
        unit[0].metadata.0[..8].copy_from_slice(&tag.to_le_bytes());
        let payload = &mut [Some(Sectors::of([tag; 8]))][..usize::from(subtype != FREE)];
        if let Err(error) = self.call(subtype, 0, payload, &mut unit) {
            self.memory.doubtful = [tag, tag_of(&old)].into();
            self.memory.either = (subtype == OVERWRITE).then_some((tag, tag_of(&old)));
            return Err(error);
        }
        self.memory.names.remove(&tag_of(&old));
        self.memory
            .names
            .extend((subtype != FREE).then_some((tag, unit[0])));
        Ok(())
    }

    /// Stores the new names of some migrations, and acknowledges most of those.
    fn follow_migrations(&mut self) -> Result {
        let mut ticket = 0;
        while let Some(migration) = self
            .drive
            .next_migration(ticket)
            .filter(|_| self.random.u8(..64) > 0)
        {
            ticket = migration.unit.ticket;
            self.memory
                .names
                .get_mut(&tag_of(&migration.unit))
                .expect("a dead unit has migrated")
                .name = migration.unit.name;
            if self.random.u8(..8) > 0 {
                self.call(ACKNOWLEDGE, 0, &mut [], &mut [migration.unit])?;
            }
        }
        Ok(())
    }

    /// Sends random commands, until one fails.
    pub(crate) fn work(&mut self, commands: u32) -> Result {
        let (size, has_names) = (
            self.memory.sectors.len() as u64 * 512,
            self.drive.config().interface() == Interface::Nameless,
        );
        for _ in 0..commands {
            let random = &mut self.random;
            self.now = self.now
                + Nanos(if random.u8(..8) == 0 {
                    30_000_000
                } else {
                    100_000
                });
            let (step, range) = (
                [512, 4096, 4096, 16_384][random.usize(..4)],
                if random.u8(..4) > 0 {
                    size / 8
                } else {
                    size / 2
                },
            );
            let offset = random.u64(..range / step) * step;
            let extent = Extent {
                offset,
                len: (random.u64(1..6) * step).min(size - offset),
            };
            match random.u8(..16) {
                0 => self.change(Command::Flush),
                1 => self.change(Command::Discard(extent)),
                2 => self.change(Command::WriteThrough(extent)),
                3 if has_names => self.follow_migrations(),
                4..8 if has_names => (0..4).try_for_each(|_| self.change_a_name()),
                _ => self.change(Command::Write(extent)),
            }?;
        }
        self.drive
            .flash()
            .is_on()
            .then_some(())
            .ok_or(Error::PowerOff)
    }

    fn verify_names(&mut self) {
        let (mut listed, mut cursor) = (BTreeMap::new(), 0);
        loop {
            let mut units = [Descriptor::default(); 50];
            let (found, next) = self.call(LIST, cursor, &mut [], &mut units).unwrap();
            units[..found].iter().for_each(|unit| {
                assert!(
                    listed.insert(tag_of(unit), *unit).is_none(),
                    "a unit is listed twice"
                )
            });
            cursor = next;
            if cursor == 0 {
                break;
            }
        }
        if let Some((new, old)) = self.memory.either.take() {
            assert!(
                listed.contains_key(&new) != listed.contains_key(&old),
                "an overwrite is not atomic"
            );
        }
        for tag in std::mem::take(&mut self.memory.doubtful) {
            match listed.get(&tag) {
                Some(&unit) => drop(self.memory.names.entry(tag).or_insert(unit)),
                None => drop(self.memory.names.remove(&tag)),
            }
        }
        assert_eq!(
            Vec::from_iter(listed.keys()),
            Vec::from_iter(self.memory.names.keys())
        );

        // By the names that the host has, which may be those from before a migration.
        for (tag, unit) in self.memory.names.clone() {
            let mut payload = [None];
            self.call(READ, 0, &mut payload, &mut [unit]).unwrap();
            assert_eq!(
                payload[0].as_ref().map(|payload| payload.tags()[0]),
                Some(tag)
            );
        }
    }

    /// Checks that the drive holds what it may, and takes that for what it holds.
    pub(crate) fn verify_after_cut(&mut self) {
        self.drive.check().unwrap();
        let (size, mut found) = (self.memory.sectors.len() as u64 * 512, Vec::new());
        for offset in (0..size).step_by(1 << 20) {
            let len = (size - offset).min(1 << 20);
            let mut piece = Buffer(vec![u64::MAX; len as usize / 512]);
            self.drive
                .submit(Command::Read(Extent { offset, len }), &mut piece, self.now)
                .unwrap();
            found.extend(piece.0);
        }
        for (sector, ((held, others), found)) in
            self.memory.sectors.iter_mut().zip(found).enumerate()
        {
            assert!(
                found == *held || others.contains(&found),
                "sector {sector} has {found}, not {held} or one of {others:?}"
            );
            *held = found;
            others.clear();
        }
        if self.drive.config().interface() == Interface::Nameless {
            self.verify_names();
        }
    }
}
