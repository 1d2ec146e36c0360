// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No state breaks what a flush, a FUA write or a command has promised.
//!
//! The oracle knows nothing of atoms or of the log's rules: it keeps, after each request, what each sector may hold.

use crate::host::{call, read, sectors, unit_of, Host, Ssd, SECTORS};
use flashbed_client::abi::*;
use flashbed_ftl::{
    drive::{Command, Condition, Extent, ZoneAction},
    error::Error,
    ftls::Interface,
    settings::Topic,
    stats::Stat,
    types::{Descriptor, Name, Nanos},
};
use std::collections::{BTreeMap, BTreeSet};

/// What the host may find after a cut.
#[derive(Clone)]
struct Promises {
    /// For each sector: what is durable, and then all that was written since.
    sectors: Vec<Vec<u32>>,
    /// By their tags.
    names: BTreeMap<u32, Name>,
}

struct Workload {
    host: Host,
    random: fastrand::Rng,
    tag: u32,
    promises: Promises,
    /// By the length of the log: what holds from then on, and what holds while the last request may be in flight.
    past: BTreeMap<u64, [Promises; 2]>,
}

fn range(extent: Extent) -> std::ops::Range<usize> {
    extent.offset as usize / 512..(extent.offset + extent.len) as usize / 512
}

impl Promises {
    fn make_durable(&mut self, sectors: std::ops::Range<usize>) {
        for tags in &mut self.sectors[sectors] {
            tags.drain(..tags.len() - 1);
        }
    }

    fn put(&mut self, extent: Extent, tag: u32) {
        self.sectors[range(extent)]
            .iter_mut()
            .for_each(|tags| tags.push(tag));
    }
}

impl Workload {
    fn note(&mut self, in_flight: Option<Promises>) {
        if let Ok(len) = self.host.drive.log_len() {
            let promises = self.promises.clone();
            self.past
                .entry(len)
                .or_insert([promises.clone(), in_flight.unwrap_or(promises)]);
        }
    }

    fn send(&mut self, command: Command, extent: Extent) {
        self.tag += 1;
        match self.host.send(command, self.tag) {
            Err(Error::Zone(_) | Error::TooManyActive | Error::TooManyOpen) => return,
            outcome => outcome.unwrap(),
        }
        match command {
            Command::Read(_) | Command::Zone(ZoneAction::Close, _) => return,
            Command::Flush | Command::Zone(ZoneAction::Finish, _) => {}
            Command::Discard(_) | Command::Zone(..) => self.promises.put(extent, 0),
            _ => self.promises.put(extent, self.tag),
        }
        let in_flight = matches!(command, Command::WriteThrough(_)).then(|| self.promises.clone());
        if !matches!(
            command,
            Command::Write(_) | Command::Append(_) | Command::Discard(_)
        ) {
            self.promises.make_durable(range(extent));
        }
        self.note(in_flight);
    }

    fn change_zone(&mut self) {
        let zone = self.host.drive.zone(self.random.u64(..4)).unwrap();
        let (whole, len) = (
            Extent {
                offset: zone.start,
                len: zone.size,
            },
            self.random.u64(1..4) * 4096,
        );
        let next = match zone.condition {
            Condition::Conventional => Extent {
                offset: self.random.u64(..8) * 4096,
                len,
            },
            _ => Extent {
                offset: zone.write_pointer,
                len,
            },
        };
        match self.random.u8(..16) {
            _ if zone.condition == Condition::Full => {
                self.send(Command::Zone(ZoneAction::Reset, zone.start), whole)
            }
            0 => self.send(Command::Zone(ZoneAction::Finish, zone.start), whole),
            1 => self.send(Command::Zone(ZoneAction::Close, zone.start), whole),
            2 => self.send(Command::WriteThrough(next), next),
            3..8 => self.send(Command::Append(Extent { len, ..whole }), next),
            _ => self.send(Command::Write(next), next),
        }
    }

    fn change_name(&mut self) {
        let (drive, now) = (&mut self.host.drive, self.host.now);
        while let Some(migration) = drive.next_migration(0) {
            let name = self
                .promises
                .names
                .values_mut()
                .find(|name| name.stamp == migration.unit.name.stamp);
            *name.unwrap() = migration.unit.name;
            call(
                drive,
                (FLASHBED_ACKNOWLEDGE, 0),
                (0, 0, 1),
                (&mut [], &mut [migration.unit]),
                now,
            )
            .unwrap();
            if let Ok(len) = drive.log_len() {
                self.past
                    .insert(len, [self.promises.clone(), self.promises.clone()]);
            }
        }
        let old = self
            .promises
            .names
            .keys()
            .nth_back(self.random.usize(..8))
            .filter(|_| self.promises.names.len() >= 200)
            .copied();
        let old = old.and_then(|tag| self.promises.names.remove(&tag));
        let subtype = old.map_or(FLASHBED_NAMELESS_WRITE, |_| FLASHBED_NAMELESS_OVERWRITE);
        let mut unit = [Descriptor {
            name: old.unwrap_or_default(),
            ..Descriptor::default()
        }];
        self.tag += 1;
        call(
            drive,
            (subtype, 0),
            (0, 0, 1),
            (&mut [unit_of(self.tag)], &mut unit),
            now,
        )
        .unwrap();
        self.promises.names.insert(self.tag, unit[0].name);
        self.note(None);
    }

    /// A share, in a transaction or not.
    fn share(&mut self) {
        let (from, to) = (self.random.usize(..4), self.random.usize(4..8));
        let transaction = match self.random.bool() {
            true => self.host.call(FLASHBED_BEGIN, 0, (0, 0, 0)).unwrap() as u32,
            false => 0,
        };
        self.host
            .call(FLASHBED_SHARE, transaction, (to as u64, from as u64, 1))
            .unwrap();
        if transaction != 0 {
            self.send(Command::Write(sectors(from * 8, 8)), sectors(from * 8, 8));
            self.host
                .call(FLASHBED_COMMIT, transaction, (0, 0, 0))
                .unwrap();
        }
        for sector in 0..8 {
            self.promises.sectors[to * 8 + sector] =
                vec![*self.promises.sectors[from * 8 + sector].last().unwrap()];
        }
        self.note(None);
    }

    fn step(&mut self) {
        self.host.now =
            self.host.now + Nanos(self.random.u64(..4_000_000).saturating_sub(3_000_000) * 20);
        let config = self.host.drive.config();
        let (interface, shares) = (config.interface(), config.takes(Topic::Transactions));
        let grain = [1, 8, 8][self.random.usize(..3)];
        let extent = sectors(
            self.random.usize(..96 / grain) * grain,
            self.random.usize(1..5) * grain,
        );
        match self.random.u8(..16) {
            0 => self.send(Command::Flush, sectors(0, SECTORS)),
            1 => self.send(Command::Read(extent), extent),
            _ if interface == Interface::Zoned => self.change_zone(),
            2 => self.send(Command::Discard(extent), extent),
            3 => self.send(Command::WriteThrough(extent), extent),
            4 if shares => self.share(),
            5 if shares => self.send(Command::AtomicWrite(extent), extent),
            4..10 if interface == Interface::Nameless => self.change_name(),
            _ => self.send(Command::Write(extent), extent),
        }
    }
}

fn verify(drive: &mut Ssd, promises: &Promises, found: &[u32]) {
    drive.check().unwrap();
    for (sector, (found, tags)) in found.iter().zip(&promises.sectors).enumerate() {
        assert!(
            tags.contains(found),
            "sector {sector} has {found}, and not one of {tags:?}"
        );
    }
    for zone in (0..4).filter_map(|index| drive.zone(index)) {
        use Condition::*;
        assert!(matches!(
            zone.condition,
            Conventional | Empty | Closed | Full
        ));
        let written = &found[range(Extent {
            offset: zone.start,
            len: zone.write_pointer - zone.start,
        })];
        assert!(
            zone.condition != Closed || !written.contains(&0),
            "a zone has a hole"
        );
    }
    for (&tag, &name) in &promises.names {
        let (mut data, mut unit) = (
            [None],
            [Descriptor {
                name,
                ..Descriptor::default()
            }],
        );
        call(
            drive,
            (FLASHBED_PHYSICAL_READ, 0),
            (0, 0, 1),
            (&mut data, &mut unit),
            Nanos(0),
        )
        .unwrap();
        assert_eq!(data[0].as_ref().unwrap().0[..4], tag.to_le_bytes());
    }
}

#[test]
fn no_state_breaks_a_promise() {
    let drives = [
        "atomic_write_bytes=32k spare_percent=50",
        "atomic_write_bytes=32k spare_percent=50 write_buffer=64k page_size=16k",
        "ftl=hybrid log_percent=25",
        "ftl=treeftl",
        "ftl=fsdv",
        "ftl=muninn capacity=8m",
        "ftl=nameless capacity=1m pages_per_block=4 endurance=100 wear_out=0 spare_percent=15",
        "ftl=nameless capacity=1m cleaning=migrate write_buffer=64k page_size=8k",
        "ftl=zoned zone_size=64k zone_nr_conv=1",
        "ftl=zoned zone_size=64k zone_max_active=3 write_buffer=64k page_size=8k",
    ];
    for (seed, pairs) in (1..).zip(drives) {
        println!("{pairs}");
        let promises = Promises {
            sectors: vec![vec![0]; SECTORS],
            names: BTreeMap::new(),
        };
        let mut workload = Workload {
            host: Host::new(pairs),
            random: fastrand::Rng::with_seed(seed),
            tag: 0,
            promises,
            past: BTreeMap::new(),
        };
        (0..1500).for_each(|_| workload.step());
        workload.promises.make_durable(0..SECTORS);
        workload.host.drive.reset_stats();
        workload.host.start_log();
        workload.note(None);
        (0..500).for_each(|_| workload.step());
        for step in 0.. {
            let migrations = workload.host.drive.stats().get(Stat::NamelessMigrations);
            if migrations > 0 || !pairs.contains("nameless") {
                break;
            }
            assert!(step < 5000, "no unit migrates");
            workload.step();
        }
        let is_zoned = workload.host.drive.zone(0).is_some();

        let (past, mut states) = (
            workload.past,
            workload.host.states(if is_zoned { 4096 } else { 512 }),
        );
        let (mut lossy, mut seen) = (0, BTreeSet::new());
        for crash in states.plan(400, seed).0 {
            let mut drive = match states.make(&crash) {
                Err(Error::NoSuchState) if pairs.contains("zone_max_active") => continue,
                drive => drive.unwrap(),
            };
            let (point, found) = (
                states.history.number_at(crash.point),
                read(&mut drive, sectors(0, SECTORS)),
            );
            let (&since, [lasting, in_flight]) = past.range(..=point).next_back().unwrap();
            let loses = !states.history.losses(&crash).is_empty();
            verify(
                &mut drive,
                if since == point && loses {
                    in_flight
                } else {
                    lasting
                },
                &found,
            );
            let newest = lasting.sectors.iter().map(|tags| tags.last().unwrap());
            let is_whole = found.iter().eq(newest);
            assert!(
                is_whole || loses,
                "a state that loses nothing lacks a write"
            );
            lossy += u32::from(!is_whole);
            seen.insert(found);
        }
        assert!(lossy > 100 && seen.len() > 120, "{lossy} of {}", seen.len());
    }
}
