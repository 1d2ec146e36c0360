// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The Zoned Namespace command set.

use super::rig::{bytes_of, entry, field, sectors, Rig, FUA};

const CLOSE: u32 = 1;
const FINISH: u32 = 2;
const OPEN: u32 = 3;
const RESET: u32 = 4;
const OFFLINE: u32 = 5;
const SELECT_ALL: u32 = 1 << 8;
const PARTIAL: u32 = 1 << 16;

/// Eight zones of 256 blocks, which hold 4 each.
const SMALL: &str = "ftl=zoned zone_size=1 zone_capacity=16k";

fn manage(rig: &Rig, zone: u32, action: u32) -> Result<u64, u16> {
    rig.io(entry(0x79, 1, &[(10, zone * 256), (13, action)]), &mut [])
}

fn append(rig: &Rig, lba: u32, blocks: u32, flags: u32) -> Result<u64, u16> {
    let command = entry(0x7d, 1, &[(10, lba), (12, flags | (blocks - 1))]);
    rig.io(command, &mut sectors(vec![7; 8 * blocks as usize]))
}

/// With `room` for so many zones. Returns their number, and the state and the start of each.
fn report(rig: &Rig, lba: u32, options: u32, room: u32) -> (u64, Vec<(u8, u64)>) {
    let mut bytes = vec![0xee; 64 * (room as usize + 1)];
    let dwords = [(10, lba), (12, 16 * room + 15), (13, options)];
    rig.io(entry(0x7a, 1, &dwords), &mut bytes).unwrap();
    let rows = bytes.chunks(64).skip(1).filter(|row| row != &[0; 64]);
    let zones = rows.map(|row| (row[1] >> 4, field(row, 16, 8)));
    (field(&bytes, 0, 8), zones.collect())
}

fn states(rig: &Rig) -> Vec<u8> {
    Vec::from_iter(report(rig, 0, 0, 5).1.into_iter().map(|(state, _)| state))
}

#[test]
fn identify_has_the_zone_size_and_limits() {
    for (pairs, active, open) in [
        ("", u32::MAX, u32::MAX),
        ("zone_max_active=4", 3, 3),
        ("zone_max_active=100 zone_max_open=2", u32::MAX, 1),
    ] {
        let page = Rig::new(&format!("{SMALL} {pairs}"))
            .identify(5, 1, 2)
            .unwrap();
        let places = [(0, 2), (4, 4), (8, 4), (2816, 8)];
        let found = places.map(|(at, width)| field(&page, at, width) as u32);
        assert_eq!(found, [0, active, open, 256], "{pairs}");
    }
}

#[test]
fn each_rule_has_its_own_status() {
    let limits = "zone_max_open=1 zone_max_active=2 zone_append_max_sectors=16";
    let rig = Rig::new(&format!("{SMALL} {limits}"));
    assert_eq!(
        [2, 1].map(|blocks| append(&rig, 256, blocks, 0)),
        [Ok(256), Ok(258)]
    );
    assert_eq!(append(&rig, 256, 2, 0), Err(0x1b8));
    assert_eq!(
        (append(&rig, 257, 1, 0), append(&rig, 0, 3, 0)),
        (Err(2), Err(2))
    );
    assert_eq!(rig.write(1, 258, &[1; 8], 0), Err(0x1bc));
    assert_eq!(manage(&rig, 1, OPEN), Ok(0));
    assert_eq!(append(&rig, 0, 1, 0), Err(0x1be));
    assert_eq!(
        (manage(&rig, 1, CLOSE), append(&rig, 0, 1, 0)),
        (Ok(0), Ok(0))
    );
    assert_eq!(append(&rig, 512, 1, 0), Err(0x1bd));
    assert_eq!(
        (manage(&rig, 0, FINISH), append(&rig, 0, 1, 0)),
        (Ok(0), Err(0x1b9))
    );

    rig.control(1, &format!("zone-readonly {}", 3 << 20));
    assert_eq!(append(&rig, 768, 1, 0), Err(0x1ba));
    for (zone, action) in [(0, OPEN), (0, CLOSE), (2, CLOSE), (2, OFFLINE), (3, RESET)] {
        assert_eq!(manage(&rig, zone, action), Err(0x1bf), "{zone} {action}");
    }
    assert_eq!(
        (manage(&rig, 3, OFFLINE), rig.read(1, 768, 8)),
        (Ok(0), Err(0x1bb))
    );
    assert_eq!(
        (manage(&rig, 8, RESET), manage(&rig, 0, 0x10)),
        (Err(0x80), Err(2))
    );
    assert_eq!(
        rig.io(entry(0x79, 1, &[(10, 1), (13, RESET)]), &mut []),
        Err(2)
    );
    assert_eq!(states(&rig), [14, 4, 1, 15, 1]);
}

#[test]
fn select_all_takes_the_zones_that_its_action_is_for() {
    let rig = Rig::new(&format!("{SMALL} zone_max_open=2"));
    rig.control(1, &format!("zone-readonly {}", 4 << 20));
    let all = |action| manage(&rig, 99, action | SELECT_ALL).map(|_| states(&rig));
    let write = |zones| (0..zones).for_each(|zone| _ = append(&rig, zone * 256, 1, 0).unwrap());
    write(2);
    assert_eq!(all(CLOSE), Ok(vec![4, 4, 1, 1, 13]));
    assert_eq!(all(OPEN), Ok(vec![3, 3, 1, 1, 13]));
    assert_eq!(all(RESET), Ok(vec![1, 1, 1, 1, 13]));
    write(3);
    assert_eq!(
        (all(OPEN), states(&rig)),
        (Err(0x1be), vec![4, 2, 2, 1, 13])
    );
    assert_eq!([1, 2].map(|zone| manage(&rig, zone, OPEN)), [Ok(0); 2]);
    assert_eq!(all(FINISH), Ok(vec![14, 14, 14, 1, 13]));
    assert_eq!(all(OFFLINE), Ok(vec![14, 14, 14, 1, 15]));
}

#[test]
fn a_report_filters_and_counts_also_without_power() {
    // More zones than are looked at in one go.
    let rig = Rig::new(&format!("{SMALL} capacity=3000m"));
    for zone in [1, 1024, 2999] {
        append(&rig, zone * 256, 3, 0).unwrap();
    }
    rig.control(1, "power-cut");
    assert_eq!(report(&rig, 300, 0, 2), (2999, vec![(2, 256), (1, 512)]));
    assert_eq!(report(&rig, 300, PARTIAL, 2), (2, vec![(2, 256), (1, 512)]));
    assert_eq!(
        report(&rig, 2999 * 256, PARTIAL, 2),
        (1, vec![(2, 2999 * 256)])
    );
    assert_eq!(
        report(&rig, 0, 2 << 8, 2),
        (3, vec![(2, 256), (2, 1024 * 256)])
    );
    assert_eq!(report(&rig, 0, (2 << 8) | PARTIAL, 1), (1, vec![(2, 256)]));
    assert_eq!(report(&rig, 0, 1 << 8, 0), (2997, vec![]));
    assert_eq!(report(&rig, 0, 5 << 8, 4), (0, vec![]));

    let mut bytes = [0; 128];
    let mut receive = |options| {
        rig.io(
            entry(0x7a, 1, &[(10, 256), (12, 31), (13, options)]),
            &mut bytes,
        )
    };
    assert_eq!([1, 8 << 8, 0].map(&mut receive), [Err(2), Err(2), Ok(0)]);
    assert_eq!(bytes[64..96], bytes_of(&[0x2002, 4, 256, 259]));
}

#[test]
fn zeros_and_copies_are_writes_and_deallocation_does_nothing() {
    let rig = Rig::new("ftl=zoned zone_size=2 write_buffer=1m");
    let zeros = |lba, blocks: u32| rig.io(entry(0x08, 1, &[(10, lba), (12, blocks - 1)]), &mut []);
    append(&rig, 0, 1, FUA).unwrap();
    rig.cut(1);
    assert_eq!(
        (zeros(1, 512), zeros(2, 1), zeros(1, 300)),
        (Err(0x1b8), Err(0x1bc), Ok(0))
    );
    let copy = |lba| rig.io(entry(0x19, 1, &[(10, lba)]), &mut bytes_of(&[0, 0, 1, 0]));
    assert_eq!((copy(300), copy(301)), (Err(0x1bc), Ok(0)));
    assert_eq!(
        rig.io(entry(0x09, 1, &[(11, 4)]), &mut bytes_of(&[512 << 32, 0])),
        Ok(0)
    );
    assert_eq!(rig.read(1, 300, 24), Ok([[0; 8], [7; 8], [0; 8]].concat()));
    assert_eq!(append(&rig, 0, 1, 0), Ok(303));
}
