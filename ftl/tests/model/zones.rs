// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ftl=zoned`.

use crate::{
    bench::{config, settings, Buffer, Faulty, KIB, MIB, UNTIL_FAILURE, US},
    crash::{load, save},
};
use flashbed_ftl::{
    drive::{Command, Condition::*, Control, Drive, Extent, Zone, ZoneAction::*},
    error::{Error, Result},
    settings::Key,
    stats::Stat,
    types::Nanos,
};

/// A drive beside the tag of each sector that it should hold.
struct Rig {
    drive: Drive<Faulty>,
    random: fastrand::Rng,
    tags: Vec<u64>,
    /// For each zone: the end of the data that a cut must leave, and of that which it may.
    bounds: Vec<(u64, u64)>,
    last_tag: u64,
}

fn write(offset: u64, len: u64) -> Command {
    Command::Write(Extent { offset, len })
}

impl Rig {
    fn new(pairs: &str, seed: u64) -> Self {
        let config = config(&format!(
            "ftl=zoned capacity=1m zone_size=128k planes=3 {pairs}"
        ));
        let layout = config.zones().unwrap();
        Self {
            drive: Drive::new(&config).unwrap(),
            random: fastrand::Rng::with_seed(seed),
            tags: vec![0; config.capacity() as usize / 512],
            bounds: Vec::from_iter(
                (0..layout.count).map(|zone| (zone * layout.size, zone * layout.size)),
            ),
            last_tag: 0,
        }
    }

    fn zones(&self) -> Vec<Zone> {
        (0..).map_while(|index| self.drive.zone(index)).collect()
    }

    fn is_volatile(&self) -> bool {
        let settings = self.drive.config().settings();
        settings.get(Key::WriteBuffer) > 0 && settings.get(Key::Capacitor) == 0
    }

    fn send(&mut self, command: Command) -> Result<Nanos> {
        let Extent { mut offset, len } = command.extent().unwrap_or(Extent { offset: 0, len: 0 });
        let before = self.zones();
        let index = offset as usize / before[0].size as usize;
        if matches!(command, Command::Append(_)) {
            offset = before[index].write_pointer;
        }
        let new = Vec::from_iter(self.last_tag + 1..=self.last_tag + len / 512);
        self.last_tag += len / 512;
        let outcome = self
            .drive
            .submit(command, &mut Buffer(new.clone()), Nanos(0));
        if matches!(outcome, Err(error) if ![Error::PowerOff, Error::OutOfMemory].contains(&error))
        {
            assert_eq!(
                self.zones(),
                before,
                "{command:?} was refused, and changed something"
            );
            return outcome;
        }
        if len > 0 {
            // A conventional unit is written whole or not at all.
            let taken = match (outcome, self.zones()[index]) {
                (Ok(_), _) => len,
                (_, zone) if zone.condition == Conventional => 0,
                (_, zone) => zone.write_pointer - offset,
            };
            self.tags[offset as usize / 512..][..taken as usize / 512]
                .copy_from_slice(&new[..taken as usize / 512]);
            self.bounds[index].1 = offset + taken;
        }
        let is_durable = !self.is_volatile() || outcome.is_ok() && command == Command::Flush;
        for ((zone, old), bounds) in self.zones().iter().zip(&before).zip(&mut self.bounds) {
            if zone.condition == Empty {
                self.tags[zone.start as usize / 512..][..zone.size as usize / 512].fill(0);
                *bounds = (zone.start, zone.start);
            }
            let is_own = command.extent().is_some_and(|extent| {
                extent.offset / before[0].size == zone.start / before[0].size
            });
            let is_finished = matches!(command, Command::Zone(Finish, start) if start == zone.start)
                && old.condition != Full;
            if is_durable
                || outcome.is_ok()
                    && (is_finished || is_own && matches!(command, Command::WriteThrough(_)))
            {
                bounds.0 = bounds.1;
            }
        }
        outcome
    }

    fn random_command(&mut self) -> Command {
        let (zones, unit) = (self.zones(), self.drive.config().geometry().unit_bytes);
        let (is_volatile, random) = (self.is_volatile(), &mut self.random);
        let zone = zones[random.usize(..zones.len())];
        if zone.condition == Conventional {
            let extent = Extent {
                offset: zone.start + random.u64(..zone.size / unit) * unit,
                len: unit,
            };
            return if is_volatile {
                Command::WriteThrough(extent)
            } else {
                Command::Write(extent)
            };
        }
        let room = (zone.start + zone.capacity)
            .saturating_sub(zone.write_pointer)
            .max(unit);
        let extent = Extent {
            offset: zone.write_pointer.min(zone.start + zone.size - unit),
            len: (random.u64(1..12) * unit).min(room),
        };
        match random.u8(..64) {
            0..32 if zone.condition == Full => Command::Zone(Reset, zone.start),
            0..2 => Command::Zone(Reset, zone.start),
            2..5 => Command::Zone(Finish, zone.start),
            5..8 => Command::Zone(Open, zone.start),
            8..14 => Command::Zone(Close, zone.start),
            14 if random.u8(..4) == 0 => Command::Zone(ResetAll, 0),
            15..18 => Command::Flush,
            18..21 => Command::WriteThrough(extent),
            21..40 => Command::Append(Extent {
                offset: zone.start,
                ..extent
            }),
            _ => Command::Write(extent),
        }
    }

    /// Until the power or the memory fails.
    fn work(&mut self, commands: u32) -> Result {
        for _ in 0..commands {
            let command = self.random_command();
            match self.send(command) {
                Ok(_) | Err(Error::Zone(_) | Error::TooManyOpen | Error::TooManyActive) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn verify(&mut self) {
        self.drive.check().unwrap();
        let mut found = Buffer(vec![u64::MAX; self.tags.len()]);
        for (offset, sectors) in (0..).step_by(MIB as usize).zip(found.0.chunks_mut(2048)) {
            let (extent, mut piece) = (
                Extent {
                    offset,
                    len: sectors.len() as u64 * 512,
                },
                Buffer(sectors.into()),
            );
            self.drive
                .submit(Command::Read(extent), &mut piece, Nanos(0))
                .unwrap();
            sectors.copy_from_slice(&piece.0);
        }
        assert_eq!(
            found
                .0
                .iter()
                .zip(&self.tags)
                .position(|(found, tag)| found != tag),
            None
        );

        let (zones, layout, stats) = (
            self.zones(),
            *self.drive.config().zones().unwrap(),
            self.drive.stats(),
        );
        let count = |wanted: &[_]| {
            zones
                .iter()
                .filter(|zone| wanted.contains(&zone.condition))
                .count() as u64
        };
        let open = count(&[ImplicitlyOpen, ExplicitlyOpen]);
        for (found, stat, most) in [
            (open, Stat::ZonesOpen, layout.max_open),
            (
                open + count(&[Closed]),
                Stat::ZonesActive,
                layout.max_active,
            ),
        ] {
            assert!(found == stats.get(stat) && (most == 0 || found <= most));
        }
    }

    /// Each zone has a start of what was written to it, with all that was promised.
    fn verify_after_cut(&mut self, before: &[Zone]) {
        for ((zone, before), bounds) in self.zones().iter().zip(before).zip(&mut self.bounds) {
            match zone.condition {
                Conventional => continue,
                Full => assert_eq!(before.condition, Full),
                Empty | Closed => {
                    assert!(
                        (bounds.0..=bounds.1).contains(&zone.write_pointer),
                        "{zone:?} and {bounds:?}"
                    );
                    assert!(
                        before.condition != Full || bounds.0 < bounds.1,
                        "a finish was lost"
                    );
                    self.tags[zone.write_pointer as usize / 512
                        ..(zone.start + zone.size) as usize / 512]
                        .fill(0);
                    bounds.1 = zone.write_pointer;
                }
                _ => panic!("a zone is open after power-on"),
            }
            bounds.0 = bounds.1;
        }
        self.verify();
    }
}

const VARIANTS: [&str; 11] = [
    "pages_per_block=4",
    "pages_per_block=4 page_size=2k zone_capacity=100k zone_nr_conv=2",
    "page_size=16k zone_capacity=108k zone_max_open=2 zone_max_active=4",
    "page_size=32k capacity=1080k zone_nr_conv=1 zone_max_open=3",
    "pages_per_block=3 page_size=8k write_buffer=64k zone_nr_conv=1 zone_max_active=3",
    "pages_per_block=3 page_size=8k write_buffer=64k capacitor=1",
    "pages_per_block=3 page_size=8k write_buffer=256k cut_keeps=sectors",
    "pages_per_block=4 write_buffer=256k cut_keeps=units zone_max_active=3",
    "pages_per_block=3 planes=5 zone_planes=2 zone_finish_pads=1 zone_reset_us=9",
    "planes=4 zone_planes=3 page_size=8k zone_nr_conv=1",
    "pages_per_block=4 zone_nr_conv=3 program_failures_ppm=20000 erase_failures_ppm=20000 spare_blocks=99999",
];

#[test]
fn every_cut_point_leaves_each_zone_a_start_of_its_data() {
    for pairs in VARIANTS {
        println!("{pairs}");
        for point in 1.. {
            let mut rig = Rig::new(pairs, 1);
            rig.work(150).unwrap();
            rig.drive
                .control(Control::PowerCut(point), Nanos(0))
                .unwrap();
            if rig.work(60).is_ok() {
                assert!(point > 20);
                break;
            }
            let (before, mut fuse) = (rig.zones(), 0);
            loop {
                fuse += rig.random.u64(1..=if point % 8 == 0 { 1 } else { 60 });
                rig.drive
                    .control(Control::PowerCut(fuse), Nanos(0))
                    .unwrap();
                match rig.drive.control(Control::PowerOn, Nanos(0)) {
                    Ok(_) => break,
                    Err(error) => assert_eq!(error, Error::PowerOff),
                }
            }
            rig.drive.control(Control::PowerOn, Nanos(0)).unwrap();
            rig.verify_after_cut(&before);
            rig.work(40).unwrap();
            rig.verify();
        }
    }
}

#[test]
fn zones_outlive_images_and_failed_allocations() {
    for pairs in VARIANTS {
        let mut rig = Rig::new(pairs, 2);
        for round in 0..60 {
            // A conventional unit may or may not have been taken, which the rig does not follow.
            UNTIL_FAILURE.set((!pairs.contains("conv")).then_some(round));
            assert!(matches!(rig.work(60), Ok(()) | Err(Error::OutOfMemory)));
            UNTIL_FAILURE.set(None);
            rig.verify();
            let before = rig.zones();
            rig.drive = load(&save(&mut rig.drive, Nanos(0)).unwrap()).unwrap();
            rig.bounds.iter_mut().for_each(|bounds| bounds.0 = bounds.1);
            rig.verify_after_cut(&before);
        }
    }
}

#[test]
fn a_command_that_breaks_a_rule_is_refused_with_it() {
    const ZONE: u64 = 128 * KIB;
    let mut rig = Rig::new(
        "zone_capacity=96k zone_nr_conv=1 zone_append_max_sectors=16",
        1,
    );
    rig.send(write(ZONE, 8 * KIB)).unwrap();
    rig.send(Command::Zone(Finish, 2 * ZONE)).unwrap();
    let append = |offset, len| Command::Append(Extent { offset, len });
    for (command, why) in [
        (
            write(ZONE, 4096),
            "the write is not at its zone's write pointer",
        ),
        (
            write(ZONE + 12 * KIB, 4096),
            "the write is not at its zone's write pointer",
        ),
        (
            write(ZONE + 8 * KIB, 92 * KIB),
            "the write reaches past its zone's capacity",
        ),
        (write(ZONE + 8 * KIB, 512), "the request is not aligned"),
        (
            write(ZONE - 4096, 8192),
            "the write reaches past the conventional zones",
        ),
        (write(2 * ZONE, 4096), "the zone is full"),
        (append(0, 4096), "a conventional zone takes no append"),
        (
            append(ZONE + 8 * KIB, 4096),
            "an append names the start of its zone",
        ),
        (append(ZONE, 12 * KIB), "the append is longer"),
        (
            Command::Zone(Reset, 0),
            "a conventional zone takes no zone command",
        ),
        (
            Command::Zone(Reset, ZONE + 4096),
            "a zone command names the start",
        ),
        (
            Command::Zone(Reset, 8 * ZONE),
            "the request reaches past the end",
        ),
        (Command::Zone(Open, 2 * ZONE), "the zone is full"),
        (Command::Zone(Close, 3 * ZONE), "the zone is not open"),
        (
            Command::Discard(Extent {
                offset: 0,
                len: 4096,
            }),
            "the device's FTL does not have",
        ),
    ] {
        let error = rig.send(command).unwrap_err().to_string();
        assert!(error.starts_with(why), "{command:?}: {error}");
    }
    rig.verify();
}

#[test]
fn the_drive_closes_an_implicitly_open_zone_and_no_other() {
    const ZONE: u64 = 128 * KIB;
    let mut rig = Rig::new("zone_max_open=2 zone_max_active=3", 1);
    let conditions = |rig: &Rig| [0, 1, 2, 3].map(|zone| rig.zones()[zone].condition);
    for zone in 0..3 {
        rig.send(write(zone * ZONE, 4096)).unwrap();
    }
    assert_eq!(
        conditions(&rig),
        [Closed, ImplicitlyOpen, ImplicitlyOpen, Empty]
    );
    assert_eq!(rig.send(write(3 * ZONE, 4096)), Err(Error::TooManyActive));
    rig.send(Command::Zone(Open, ZONE)).unwrap();
    rig.send(Command::Zone(Open, 0)).unwrap();
    assert_eq!(
        conditions(&rig),
        [ExplicitlyOpen, ExplicitlyOpen, Closed, Empty]
    );
    assert_eq!(
        rig.send(write(2 * ZONE + 4096, 4096)),
        Err(Error::TooManyOpen)
    );
    rig.send(write(4096, ZONE - 4096)).unwrap();
    rig.send(Command::Zone(Open, 3 * ZONE)).unwrap();
    rig.send(Command::Zone(Close, 3 * ZONE)).unwrap();
    assert_eq!(conditions(&rig), [Full, ExplicitlyOpen, Closed, Empty]);
}

#[test]
fn a_zone_lies_on_all_planes_and_a_reset_erases_what_was_written() {
    let mut drive = Drive::<Faulty>::new(&config("ftl=zoned")).unwrap();
    let mut send = |command, now| {
        drive
            .submit(command, &mut Buffer(vec![1; 256]), Nanos(now * US))
            .unwrap()
            .0
            / US
            - now
    };
    assert_eq!(send(write(0, 40 * KIB), 0), 214);
    assert_eq!(send(write(40 * KIB, 44 * KIB), 1000), 214 + 213);
    assert_eq!(send(Command::Zone(Reset, 0), 2000), 1502);
    assert_eq!(send(Command::Zone(Reset, 0), 4000), 1);
    assert_eq!(drive.stats().get(Stat::FlashErases), 10);
}

#[test]
fn sizes_are_given_as_to_null_blk_and_suit_the_capacity() {
    let layout = |pairs: &str| {
        let zones = *config(&format!("ftl=zoned {pairs}")).zones().unwrap();
        (zones.count, zones.size / MIB, zones.capacity / KIB)
    };
    assert_eq!(layout("capacity=256m"), (64, 4, 4096));
    assert_eq!(layout("capacity=1t"), (4096, 256, 256 << 10));
    assert_eq!(layout("capacity=1p"), (1 << 20, 1024, 1 << 20));
    assert_eq!(
        layout("zone_size=128 zone_capacity=96"),
        (32, 128, 96 << 10)
    );
    assert_eq!(layout("zone_capacity=100MiB"), (32, 128, 100 << 10));
    assert_eq!(layout("profile=zn540"), (904, 2048, 1077 << 10));
    assert_eq!(layout("profile=zn540 capacity=256m"), (64, 4, 2152));
    for (pairs, why) in [
        ("zone_size=8192", "zone_size=8GiB is more than the capacity; this geometry allows at most 4GiB"),
        ("zone_size=4 zone_capacity=5", "zone_capacity=5MiB is more than zone_size; this geometry allows at most 4MiB"),
        ("zone_nr_conv=64", "zone_nr_conv=64 leaves no sequential zone; this geometry allows at most 63"),
        ("zone_max_open=3 zone_max_active=2", "zone_max_open=3 is more than zone_max_active; this geometry allows at most 2"),
        ("zone_size=1 capacity=2t", "zone_size=1MiB is under a page, or gives over 1048576 zones; this geometry needs at least 2MiB"),
    ] {
        let error = settings(&format!("ftl=zoned {pairs}")).resolve(1 << 30).unwrap_err();
        assert_eq!(error.to_string(), why);
    }
}

impl Rig {
    fn control(&mut self, line: &str) -> Result {
        let control = Control::parse(line).unwrap();
        assert_eq!(control.to_string(), line);
        self.drive.control(control, Nanos(0)).map(drop)
    }

    fn read(&mut self, offset: u64, len: u64) -> Result<Vec<u64>> {
        let mut data = Buffer(vec![0; len as usize / 512]);
        let command = Command::Read(Extent { offset, len });
        self.drive.submit(command, &mut data, Nanos(0))?;
        Ok(data.0)
    }

    /// The zones that are open, active, read-only and offline.
    fn levels(&self) -> [u64; 4] {
        use Stat::*;
        [ZonesOpen, ZonesActive, ZonesReadOnly, ZonesOffline]
            .map(|stat| self.drive.stats().get(stat))
    }
}

#[test]
fn a_write_error_leaves_the_zones_as_they_were() {
    const ZONE: u64 = 128 * KIB;
    let mut rig = Rig::new("zone_nr_conv=1 zone_max_open=1", 1);
    rig.send(write(ZONE, 4096)).unwrap();
    for start in [4096, ZONE + 8192, 2 * ZONE] {
        rig.control(&format!("unwritable {start} 1")).unwrap();
    }
    let append = |offset, len| Command::Append(Extent { offset, len });
    let commands = [
        write(0, 8192),
        write(ZONE + 4096, 8192),
        append(ZONE, 8192),
        write(2 * ZONE, 4096),
    ];
    // The rig checks that no zone has changed, as the first would by making room for the second.
    for command in commands {
        assert_eq!(rig.send(command), Err(Error::Unwritable));
    }
    rig.send(append(ZONE, 4096)).unwrap();
    rig.verify();
    rig.control("heal").unwrap();
    rig.send(append(ZONE, 8192)).unwrap();
    rig.verify();
}

#[test]
fn a_failed_zone_refuses_changes_and_frees_its_resources() {
    const ZONE: u64 = 128 * KIB;
    let mut rig = Rig::new("zone_nr_conv=1 zone_max_open=2 zone_max_active=2", 1);
    rig.send(write(ZONE, 8192)).unwrap();
    rig.send(Command::Zone(Open, 2 * ZONE)).unwrap();
    let data = rig.read(ZONE, 8192).unwrap();
    assert_eq!(rig.send(write(3 * ZONE, 4096)), Err(Error::TooManyActive));
    rig.control("zone-readonly 131072").unwrap();
    rig.control("zone-offline 393215").unwrap();
    assert_eq!(rig.levels(), [0, 0, 1, 1]);
    rig.send(write(3 * ZONE, 4096)).unwrap();
    rig.send(write(4 * ZONE, 4096)).unwrap();

    let offline = Error::Zone("the zone is offline");
    for (offset, at, error) in [
        (ZONE, 8192, Error::Zone("the zone is read-only")),
        (2 * ZONE, 0, offline),
    ] {
        let managing = [Open, Close, Finish, Reset].map(|action| Command::Zone(action, offset));
        let append = Command::Append(Extent { offset, len: 4096 });
        for command in managing
            .into_iter()
            .chain([append, write(offset + at, 4096)])
        {
            assert_eq!(rig.send(command), Err(error));
        }
    }
    for offset in [2 * ZONE - 4096, 3 * ZONE - 4096] {
        assert_eq!(rig.read(offset, 8192), Err(offline));
    }
    rig.read(2 * ZONE - 4096, 4096).unwrap();
    rig.send(Command::Zone(ResetAll, 0)).unwrap();
    assert_eq!(
        (rig.levels(), rig.read(ZONE, 8192)),
        ([0, 0, 1, 1], Ok(data))
    );

    for (line, why) in [
        ("zone-offline 0", "a conventional zone cannot be"),
        ("zone-restore 1048576", "the request reaches past the end"),
    ] {
        assert!(rig.control(line).unwrap_err().to_string().starts_with(why));
    }
    rig.control("power-cut 0").unwrap();
    assert_eq!(rig.control("zone-restore 131072"), Err(Error::PowerOff));
    assert_eq!(rig.levels(), [0, 0, 1, 1]);
}

#[test]
fn failed_zones_outlast_cuts_and_images_and_come_back_empty() {
    for pairs in VARIANTS {
        let mut rig = Rig::new(pairs, 3);
        for round in 0..12 {
            rig.work(80).unwrap();
            rig.send(Command::Flush).unwrap();
            let zones = rig.zones();
            let [first, second, healthy] = [3, 4, 5].map(|index| zones[index + round % 3]);
            let data = rig.read(first.start, first.size).unwrap();
            rig.control(&format!("zone-readonly {}", first.start))
                .unwrap();
            rig.control(&format!("zone-offline {}", second.start))
                .unwrap();
            let before = rig.zones();
            rig.control("power-cut 0").unwrap();
            // Nor does a power-on that runs out of memory forget them.
            for allocations in 0.. {
                UNTIL_FAILURE.set(Some(allocations).filter(|_| round == 0));
                let outcome = rig.control("power-on");
                UNTIL_FAILURE.set(None);
                if outcome.is_ok() {
                    break;
                }
            }
            if round % 2 == 1 {
                rig.drive = load(&save(&mut rig.drive, Nanos(0)).unwrap()).unwrap();
            }
            let condition = |zone: Zone| rig.drive.zone_with(zone.start).unwrap().condition;
            assert_eq!([first, second].map(condition), [ReadOnly, Offline]);
            assert_eq!(rig.levels()[2..], [1, 1]);
            assert_eq!(rig.read(first.start, first.size), Ok(data));

            for zone in [first, second, healthy] {
                rig.control(&format!("zone-restore {}", zone.start))
                    .unwrap();
            }
            for zone in [first, second] {
                assert_eq!(rig.drive.zone_with(zone.start).unwrap().condition, Empty);
                rig.bounds[(zone.start / zones[0].size) as usize] = (zone.start, zone.start);
            }
            assert_eq!(rig.levels()[2..], [0, 0]);
            rig.verify_after_cut(&before);
        }
    }
}

#[test]
fn an_image_holds_more_failed_zones_than_a_chunk_does() {
    let config = config("ftl=zoned capacity=1g zone_size=128k planes=2");
    let mut drive = Drive::<Faulty>::new(&config).unwrap();
    for zone in 1..5000 {
        let control = Control::ZoneOffline(zone * 128 * KIB);
        drive.control(control, Nanos(0)).unwrap();
    }
    let copy = load(&save(&mut drive, Nanos(0)).unwrap()).unwrap();
    assert_eq!(copy.stats().get(Stat::ZonesOffline), 4999);
    assert_eq!(
        [0, 4999, 5000].map(|from| copy.next_failed_zone(from)),
        [Some((1, Offline)), Some((4999, Offline)), None]
    );
}
