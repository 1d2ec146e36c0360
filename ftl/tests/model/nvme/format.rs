// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Format NVM, and what outlasts it.

use super::rig::{entry, Rig, ALL, FUA};
use crate::{
    bench::{Faulty, MIB},
    crash::{load, save},
};
use flashbed_ftl::{
    drive::{commands::Call, crash::Kind, Command, Control, Drive, Extent, NoData},
    error::Error,
    ftls::{self, Interface},
    settings::Key,
    stats::Stat,
    types::Nanos,
};

fn format(rig: &mut Rig, nsid: u32, options: u32) -> Result<u64, u16> {
    rig.admin(entry(0x80, nsid, &[(10, options)]), &mut [])
}

fn block_bytes(rig: &Rig, nsid: u32) -> u64 {
    rig.drive(nsid).config().logical_block_size()
}

#[test]
fn a_format_erases_for_good_or_is_refused() {
    for ftl in ftls::ALL.iter().filter(|ftl| ftl.interface.has_blocks()) {
        let buffer = 65536 * u32::from(ftl.takes(Key::WriteBuffer.topic()));
        let pairs = format!(
            "ftl={} capacity=300m write_buffer={buffer} discard=0",
            ftl.name
        );
        let mut rig = Rig::new(&pairs);
        let nsid = 1 + u32::from(ftl.interface == Interface::KeyValue);
        let lbas = |rig: &Rig| [0, (296 * MIB / block_bytes(rig, nsid)) as u32];
        for (lba, flags) in lbas(&rig).into_iter().zip([FUA, 0]) {
            rig.write(nsid, lba, &[1; 64], flags).unwrap();
        }
        let (index, outcome, left) = match ftl.interface {
            Interface::Block => (1, Ok(0), 0),
            Interface::Zoned => (0, Ok(0), 0),
            _ => (0, Err(0x10a), 1),
        };
        assert_eq!(format(&mut rig, nsid, index), outcome, "{pairs}");
        if outcome.is_ok() {
            rig.cut(nsid);
            assert_eq!(block_bytes(&rig, nsid), 4096);
        }
        for lba in lbas(&rig) {
            assert_eq!(rig.read(nsid, lba, 64), Ok(vec![left; 64]), "{pairs}");
        }
        rig.drive(nsid).check().unwrap();
    }
}

#[test]
fn a_refused_format_erases_no_namespace() {
    let mut rig = Rig::shared(&["", "ftl=zoned"]);
    for nsid in [1, 2] {
        rig.write(nsid, 0, &[1; 8], 0).unwrap();
    }
    for (nsid, options, status) in [
        (0, 0, 0x00b),
        (3, 0, 0x002),
        (1, 2 << 9, 0x002),
        (1, 2, 0x10a),
        (1, 1 << 12, 0x10a),
        (1, 1 << 5, 0x10a),
        (ALL, 1, 0x10a),
    ] {
        assert_eq!(
            format(&mut rig, nsid, options),
            Err(status),
            "{nsid} {options:#x}"
        );
    }
    rig.control(2, "zone-readonly 0");
    assert_eq!(format(&mut rig, ALL, 0), Err(0x10a));
    let data = |rig: &Rig| [1, 2].map(|nsid| rig.read(nsid, 0, 8).unwrap()[0]);
    assert_eq!(data(&rig), [1, 1]);
    rig.control(2, "zone-restore 0");
    rig.write(2, 0, &[1; 8], 0).unwrap();
    assert_eq!((format(&mut rig, ALL, 1 << 9), data(&rig)), (Ok(0), [0, 0]));
}

#[test]
fn wear_stays_and_an_image_keeps_the_block_size() {
    let mut rig = Rig::new("capacity=2m pages_per_block=8");
    for round in 0..8 {
        rig.write(1, round % 2 * 2048, &[1; 2048], 0).unwrap();
    }
    let wear = rig.stat(Stat::WearSum);
    format(&mut rig, 1, 1).unwrap();
    assert!(wear > 0 && rig.stat(Stat::WearSum) == wear);
    let sector = Command::Read(Extent {
        offset: 0,
        len: 512,
    });
    let refusal = rig.drive(1).submit(sector, &mut NoData, Nanos(0));
    assert_eq!(refusal, Err(Error::Unaligned));
    rig.write(1, 1, &[2; 8], 0).unwrap();

    let image = save(&mut rig.drive(1), Nanos(0)).unwrap();
    let mut loaded = Rig::of(load(&image).unwrap());
    assert_eq!(loaded.identify(0, 1, 0).unwrap()[26], 1);
    assert_eq!(loaded.read(1, 0, 16), Ok([[0; 8], [2; 8]].concat()));
    format(&mut loaded, 1, 0).unwrap();
    assert_eq!(loaded.write(1, 1, &[3], 0), Ok(0));
}

fn recording(drive: &mut Drive<Faulty>) -> String {
    let mut text = vec![0; 1 << 16];
    drive.stop_recording();
    let len = drive.take_recording(&mut text).unwrap();
    String::from_utf8_lossy(&text[..len]).into()
}

#[test]
fn a_recording_replays_a_format_exactly() {
    let mut rig = Rig::new("logical_block_size=4k write_buffer=16k controller_write_us=3");
    let mut replica = Drive::<Faulty>::new(rig.drive(1).config()).unwrap();
    rig.drive(1).start_recording(1 << 16).unwrap();
    rig.write(1, 0, &[1; 64], 0).unwrap();
    format(&mut rig, 1, 0).unwrap();
    rig.write(1, 3, &[2], FUA).unwrap();
    let recorded = recording(&mut rig.drive(1));
    assert!(recorded.contains(" control sector-size 512 finish "));

    replica.start_recording(1 << 16).unwrap();
    for line in recorded.lines() {
        let words = Vec::from_iter(line.split(' '));
        let Ok(time) = words[0].parse().map(Nanos) else {
            continue;
        };
        let number = |index: usize| words[index].parse::<u64>().unwrap();
        let extent = || Extent {
            offset: number(2),
            len: number(3),
        };
        match words[1] {
            "write" => replica.submit(Command::Write(extent()), &mut NoData, time),
            "write-through" => replica.submit(Command::WriteThrough(extent()), &mut NoData, time),
            "flush" => replica.submit(Command::Flush, &mut NoData, time),
            "control" => replica.control(Control::parse(&words[2..4].join(" ")).unwrap(), time),
            _ => {
                let mut call = Call {
                    address: number(3),
                    argument: number(4),
                    count: number(5) as u32,
                    check_metadata: false,
                    payloads: &mut [],
                    descriptors: &mut [],
                    done: 0,
                    result: 0,
                };
                replica.call(number(2) as u32, &mut call, time)
            }
        }
        .unwrap();
    }
    assert_eq!(recording(&mut replica), recorded);
}

#[test]
fn a_crash_log_has_a_format_as_discards_and_keeps_its_block_size() {
    let mut rig = Rig::new("write_buffer=1m");
    let start = rig.drive(1).start_log().unwrap();
    rig.write(1, 0, &[1], 0).unwrap();
    assert_eq!(
        (format(&mut rig, 1, 1), rig.read(1, 0, 1)),
        (Err(0x0c), Ok(vec![1]))
    );
    format(&mut rig, 1, 0).unwrap();
    let mut log = rig.drive(1).stop_log(start).unwrap();
    let entries = Vec::from_iter(std::iter::successors(log.next(0), |it| {
        log.next(it.number + 1)
    }));
    let kinds = Vec::from_iter(entries.iter().map(|logged| logged.kind));
    assert_eq!(kinds, [Kind::Write, Kind::Discard, Kind::Flush]);
    for (point, tag) in [(entries[1].number, 1), (entries[2].number + 1, 0)] {
        let state = Rig::of(*log.state(point, &[]).unwrap());
        assert_eq!(state.read(1, 0, 1), Ok(vec![tag]));
    }
}

#[test]
fn only_an_nvme_namespace_changes_its_sector_size() {
    for (pairs, bytes) in [
        ("interface=block", 4096),
        ("ftl=zoned", 512),
        ("", 8192),
        ("", 1000),
    ] {
        let rig = Rig::new(pairs);
        let outcome = rig.drive(1).control(Control::SectorSize(bytes), Nanos(0));
        assert_eq!(outcome, Err(Error::Unsupported), "{pairs} {bytes}");
    }
}
