// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Seeded random commands: nearly right ones against a plain map, and wild ones on every FTL.

use super::rig::{bytes_of, entry, sectors, Rig, ALL, FUA};
use crate::bench::UNTIL_FAILURE;
use fastrand::Rng;
use flashbed_ftl::{ftls, stats::Stat};
use std::ops::Range;

const SECTORS: usize = 4096;

/// One in about thirty reaches past the end.
fn blocks(random: &mut Rng) -> Range<usize> {
    let start = random.usize(..SECTORS + 100);
    start..start + random.usize(1..40)
}

/// Sends one command, and makes in `map` the changes that it should.
fn step(rig: &Rig, nsid: u32, map: &mut [u64], random: &mut Rng, discards: bool) {
    let (own, other) = (blocks(random), blocks(random));
    let is_short = random.u8(..20) == 0;
    let fua = FUA * random.u32(..2);
    let send = |opcode, dwords: &[_], mut buffer: Vec<u8>, ranges: &[&Range<usize>]| {
        let exists = ranges.iter().all(|range| range.end <= SECTORS);
        let is_short = is_short && exists && buffer.pop().is_some();
        let outcome = rig.io(entry(opcode, nsid, dwords), &mut buffer);
        if is_short || !exists {
            assert_eq!(
                outcome,
                Err(if is_short { 0x0f } else { 0x80 }),
                "{opcode:#x}"
            );
            return None;
        }
        Some((outcome, buffer))
    };
    let succeeds =
        |sent: Option<(Result<u64, u16>, _)>| sent.map(|(outcome, _)| outcome.unwrap()).is_some();
    let place = [(10, own.start as u32), (12, fua | (own.len() as u32 - 1))];
    let tags = Vec::from_iter(own.clone().map(|_| random.u64(1..)));
    match random.u8(..8) {
        0 => {
            if let Some(sent) = send(0x02, &place, sectors(tags), &[&own]) {
                assert_eq!(sent, (Ok(0), sectors(map[own].to_vec())));
            }
        }
        1 => {
            let mut expected = map.get(own.clone()).map_or(tags, <[_]>::to_vec);
            let (differs, at) = (random.bool(), random.usize(..own.len()));
            expected[at] ^= u64::from(differs);
            if let Some((outcome, _)) = send(0x05, &place, sectors(expected), &[&own]) {
                assert_eq!(outcome, if differs { Err(0x285) } else { Ok(0) });
            }
        }
        2 => {
            if succeeds(send(0x08, &place, vec![], &[&own])) {
                map[own].fill(0);
            }
        }
        3 => {
            let list = [&own, &other].map(|it| [(it.len() as u64) << 32, it.start as u64]);
            let (list, attributes) = (bytes_of(&list.concat()), random.u32(..8));
            let sent = send(0x09, &[(10, 1), (11, attributes)], list, &[&own, &other]);
            if succeeds(sent) && discards && attributes >= 4 {
                map[own].fill(0);
                map[other].fill(0);
            }
        }
        4 => {
            let list = [&own, &other].map(|it| [0, it.start as u64, it.len() as u64 - 1, 0]);
            let start = own.start + random.usize(..100);
            let target = start..start + own.len() + other.len();
            let dwords = [(10, start as u32), (12, fua | 1)];
            if succeeds(send(
                0x19,
                &dwords,
                bytes_of(&list.concat()),
                &[&own, &other, &target],
            )) {
                let data = [&map[own], &map[other]].concat();
                map[target].copy_from_slice(&data);
            }
        }
        _ => {
            if succeeds(send(0x01, &place, sectors(tags.clone()), &[&own])) {
                map[own].copy_from_slice(&tags);
            }
        }
    }
}

#[test]
fn random_commands_agree_with_a_plain_map() {
    for pairs in [
        "",
        "discard=0 write_streams=2",
        "page_size=2k write_buffer=64k atomic_write_bytes=8k",
        "ftl=hybrid page_size=16k",
        "ftl=fsdv",
    ] {
        let rig = Rig::new(&format!("capacity=2m pages_per_block=8 {pairs}"));
        let (mut map, mut random) = (vec![0; SECTORS], Rng::with_seed(1));
        for _ in 0..1500 {
            step(&rig, 1, &mut map, &mut random, !pairs.contains("discard=0"));
        }
        rig.io(entry(0x00, 1, &[]), &mut []).unwrap();
        rig.cut(1);
        let halves = [0, 2048].map(|lba| rig.read(1, lba, 2048).unwrap());
        assert!(halves.concat() == map, "{pairs}");
        rig.drive(1).check().unwrap();
    }
}

/// Mostly values that mean something in some field.
fn dword(random: &mut Rng) -> u32 {
    match random.u8(..16) {
        0 => random.u32(..),
        1 => u32::MAX,
        2 => 1 << random.u32(..32),
        3 => random.u32(..0x24) | (random.u32(..4) << 8) | (random.u32(..4) << 16),
        4 | 5 => random.u32(..8),
        6 | 7 => 1,
        _ => 0,
    }
}

#[test]
fn wild_commands_do_no_harm_even_without_memory() {
    const IO: [u8; 19] = [
        0x00, 0x01, 0x02, 0x05, 0x08, 0x09, 0x10, 0x12, 0x14, 0x19, 0x79, 0x7a, 0x7d, 0x80, 0x81,
        0x82, 0x82, 0x82, 0xc1,
    ];
    const ADMIN: [u8; 9] = [0x02, 0x06, 0x08, 0x09, 0x0a, 0x0c, 0x19, 0x1a, 0x80];
    const CHANGES: [Stat; 5] = [
        Stat::HostWrites,
        Stat::HostDiscards,
        Stat::HostWriteZeroes,
        Stat::ZonesResets,
        Stat::ZonesFinishes,
    ];
    for ftl in ftls::ALL {
        let first = format!("ftl={} capacity=64m", ftl.name);
        let mut rig = Rig::shared(&[&first, "write_streams=2"]);
        let (mut random, mut successes) = (Rng::with_seed(2), 0);
        for _ in 0..10_000 {
            let (is_admin, nsid) = (random.u8(..3) == 0, random.u32(1..3));
            let opcode = *random
                .choice(if is_admin { &ADMIN[..] } else { &IO })
                .unwrap();
            let mut command = entry(
                opcode,
                nsid,
                &Vec::from_iter((10..16).map(|at| (at, dword(&mut random)))),
            );
            [command.0[2], command.0[3]] = [random.u32(..110), [0, 5, 4096][random.usize(..3)]];
            let [.., ten, eleven, count, _, _, _] = command.0.map(|dword| dword as usize);
            let units = (command.0[3] as usize).next_multiple_of(8) + 72 * count;
            let lens = [
                0,
                0,
                4096,
                512 * (count + 1),
                4 * (count + 1),
                4 * (eleven + 1),
                ten,
                4 * (ten >> 16) + 4,
                units,
                units + 16,
            ];
            let len = lens[random.usize(..lens.len())];
            let mut buffer =
                Vec::from_iter((0..len % 20_000).map(|_| u8::from(random.u8(..32) == 0)));

            let changes = |rig: &Rig| {
                let stats = rig.drive(nsid).stats();
                CHANGES.map(|stat| stats.get(stat))
            };
            let before = changes(&rig);
            let is_starved = random.u8(..10) == 0;
            UNTIL_FAILURE.set(is_starved.then(|| random.u64(..4)));
            let outcome = match is_admin {
                true => {
                    command.0[1] = [nsid, nsid, 0, ALL, 70][random.usize(..5)];
                    rig.admin(command, &mut buffer)
                }
                false => rig.io(command, &mut buffer),
            };
            UNTIL_FAILURE.set(None);
            successes += u32::from(outcome.is_ok());
            assert!(
                outcome.is_ok() || is_starved || changes(&rig) == before,
                "{first}: {command:?}"
            );
            assert!(outcome != Err(6) || opcode >= 0xc0, "{first}: {command:?}");
        }
        assert!(successes > 200, "{first}: {successes}");
        assert_eq!(rig.drive(1).check(), Ok(()), "{first}");
    }
}
