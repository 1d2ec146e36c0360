// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The NVM and Key Value command sets, and Flexible Data Placement.

use super::rig::{bytes_of, entry, field, sectors, Rig, FUA};
use flashbed_ftl::{
    drive::{Command, Extent},
    nvme::Io,
    stats::Stat,
};

const PLACED: u32 = 2 << 20;

#[test]
fn a_write_is_atomic_forced_or_placed_as_the_namespace_promises() {
    let (plain, forced) = (
        Command::Write as fn(_) -> _,
        Command::WriteThrough as fn(_) -> _,
    );
    let (atomic, tears) = (
        "atomic_write_bytes=8k",
        "atomic_write_bytes=8k write_buffer=1m cut_keeps=sectors",
    );
    for (pairs, lba, blocks, flags, kind, placed) in [
        ("", 7, 2, 0, plain, 0),
        ("", 0, 8, FUA, forced, 0),
        (atomic, 0, 8, 0, plain, 0),
        (atomic, 7, 2, 0, Command::AtomicWrite, 0),
        (atomic, 0, 17, 0, plain, 0),
        (tears, 0, 8, 0, Command::AtomicWrite, 0),
        ("write_streams=3", 0, 8, 0, plain, 1),
        ("write_streams=3", 0, 8, PLACED, plain, 3),
    ] {
        let write = entry(
            0x01,
            1,
            &[(10, lba), (12, flags | (blocks - 1)), (13, 2 << 16)],
        );
        let (offset, len) = (u64::from(lba) * 512, u64::from(blocks) * 512);
        let decoded = Rig::new(pairs).namespace(1).decode(&write, len as usize);
        let Ok(Io::Block {
            command,
            stream,
            flushes: false,
        }) = decoded
        else {
            panic!("{pairs}: no plain request");
        };
        assert_eq!(
            (command, stream),
            (kind(Extent { offset, len }), placed),
            "{pairs}"
        );
    }
}

#[test]
fn a_refused_command_does_not_reach_the_drive() {
    let rig = Rig::new("capacity=64m max_sectors=64");
    let (end, before) = (1 << 17, rig.drive(1).stats());
    let deallocated = bytes_of(&[8 << 32, 0, 2 << 32, end - 1]);
    let everything = bytes_of(&[end << 32, 0].repeat(256));
    let sources = |lba, last| bytes_of(&[0, 0, 0, 0, 0, lba, last, 0]);
    let end = end as u32;
    for (opcode, dwords, mut buffer, status) in [
        (0x7d, &[][..], vec![0; 512], 0x001),
        (0x00, &[(0, 1 << 8)], vec![], 0x002),
        (0x01, &[(12, 64)], vec![0; 65 * 512], 0x002),
        (0x01, &[(12, PLACED)], vec![0; 512], 0x002),
        (0x08, &[(12, 8192)], vec![], 0x002),
        (0x19, &[(12, 1 << 8)], vec![0; 40], 0x002),
        (0x00, &[], vec![0; 512], 0x00f),
        (0x01, &[], vec![0; 1024], 0x00f),
        (0x02, &[(12, 1)], vec![0; 512], 0x00f),
        (0x05, &[], vec![], 0x00f),
        (0x09, &[(10, 1), (11, 4)], vec![0; 16], 0x00f),
        (0x12, &[(10, 1), (11, 3)], vec![0; 16], 0x029),
        (0x01, &[(10, end)], vec![0; 512], 0x080),
        (0x02, &[(10, !0), (11, !0)], vec![0; 512], 0x080),
        (0x08, &[(10, end - 1), (12, 1)], vec![], 0x080),
        (0x09, &[(10, 1), (11, 4)], deallocated, 0x080),
        (0x19, &[(12, 1)], sources(end.into(), 0), 0x080),
        (0x19, &[(10, end - 1), (12, 1)], sources(0, 0), 0x080),
        (0x09, &[(10, 255), (11, 4)], everything, 0x183),
        (0x19, &[(12, 1)], sources(0, 2047), 0x183),
    ] {
        assert_eq!(
            rig.io(entry(opcode, 1, dwords), &mut buffer),
            Err(status),
            "{opcode:#x} {dwords:?}"
        );
    }
    assert_eq!(rig.drive(1).stats(), before);
}

#[test]
fn faults_have_the_statuses_of_media_errors() {
    let rig = Rig::new("");
    rig.write(1, 0, &[1; 8], 0).unwrap();
    rig.control(1, "unreadable 0 4096");
    rig.control(1, "unwritable 8192 4096");
    assert_eq!(
        (rig.read(1, 0, 1), rig.write(1, 16, &[1], 0)),
        (Err(0x281), Err(0x280))
    );
    rig.control(1, "power-cut");
    assert_eq!(rig.read(1, 8, 1), Err(0x005));
    assert_eq!(rig.io(entry(0x09, 1, &[]), &mut [0; 16]), Err(0x005));
}

#[test]
fn only_a_flush_fua_or_a_disabled_cache_keeps_a_write_through_a_cut() {
    let mut rig = Rig::new("write_buffer=1m");
    let kept = |rig: &Rig| {
        rig.cut(1);
        rig.read(1, 0, 2).unwrap()
    };
    rig.write(1, 0, &[1, 1], 0).unwrap();
    assert_eq!(kept(&rig), [0, 0]);
    rig.write(1, 0, &[2, 2], FUA).unwrap();
    assert_eq!(kept(&rig), [2, 2]);
    rig.io(entry(0x08, 1, &[(12, FUA)]), &mut []).unwrap();
    assert_eq!(kept(&rig), [0, 2]);
    rig.write(1, 0, &[3, 3], 0).unwrap();
    rig.io(entry(0x00, 1, &[]), &mut []).unwrap();
    assert_eq!(kept(&rig), [3, 3]);

    rig.write(1, 0, &[4, 4], 0).unwrap();
    rig.admin(entry(0x09, 0, &[(10, 6)]), &mut []).unwrap();
    assert_eq!(kept(&rig), [4, 4]);
    rig.write(1, 0, &[5, 5], 0).unwrap();
    assert_eq!(kept(&rig), [5, 5]);
    rig.io(entry(0x09, 1, &[(11, 4)]), &mut bytes_of(&[1 << 32, 1]))
        .unwrap();
    assert_eq!(kept(&rig), [5, 0]);
    let virtual_write = entry(0x81, 1, &[(2, 2), (3, 4096), (12, 1)]);
    rig.io(virtual_write, &mut sectors([6; 8])).unwrap();
    assert_eq!(kept(&rig), [6, 6]);
}

#[test]
fn a_copy_reads_without_the_host_link_and_then_writes() {
    let rig = Rig::new("link_mb_per_s=10");
    let time = |work: &dyn Fn()| {
        let start = rig.now(1);
        work();
        (rig.now(1) - start).0
    };
    let writing = time(&|| _ = rig.write(1, 0, &[1; 8], 0).unwrap());
    let reading = time(&|| _ = rig.read(1, 0, 8).unwrap());
    let copy = entry(0x19, 1, &[(10, 64)]);
    let copying = time(&|| _ = rig.io(copy, &mut bytes_of(&[0, 0, 7, 0])).unwrap());
    assert_eq!(copying, writing + reading - 409_600);
    assert_eq!(rig.read(1, 64, 8), Ok(vec![1; 8]));
}

#[test]
fn a_miscompare_takes_as_long_as_a_match() {
    let times = [(7, Ok(0)), (8, Err(0x285))].map(|(tag, outcome)| {
        let rig = Rig::new("");
        rig.write(1, 0, &[7; 8], FUA).unwrap();
        let start = rig.now(1);
        let compare = entry(0x05, 1, &[(12, 7)]);
        assert_eq!(rig.io(compare, &mut sectors([tag; 8])), outcome);
        (rig.now(1) - start).0
    });
    assert!(times[0] > 0 && times[0] == times[1], "{times:?}");
}

#[test]
fn keys_are_stored_retrieved_and_deleted() {
    let rig = Rig::new("ftl=muninn capacity=64m");
    let send = |opcode, key_len: u32, options: u32, value: &mut [u8]| {
        let dwords = [
            (2, 0x6b),
            (15, 1 << 24),
            (10, value.len() as u32),
            (11, key_len | (options << 8)),
        ];
        rig.io(entry(opcode, 1, &dwords), value)
    };
    let store = |key_len, options, value: &[u8]| send(0x01, key_len, options, &mut value.to_vec());
    assert_eq!(send(0x14, 16, 0, &mut []), Err(0x87));
    assert_eq!(store(16, 1, b"if it is there"), Err(0x87));
    assert_eq!(store(16, 2, b"red"), Ok(0));
    assert_eq!(store(16, 2, b"if it is not"), Err(0x89));
    assert_eq!(store(16, 1, b"green"), Ok(0));
    assert_eq!(store(15, 0, b""), Ok(0));
    assert_eq!(store(0, 0, b"no key"), Err(0x86));
    assert_eq!(store(17, 0, b"long key"), Err(0x02));
    assert_eq!(store(16, 0, &[1; 4097]), Err(0x85));
    assert_eq!(
        rig.io(entry(0x01, 1, &[(10, 4), (11, 1)]), &mut [0; 8]),
        Err(0x0f)
    );
    rig.cut(1);

    let (mut short, mut long) = ([0; 2], [0xee; 8192]);
    assert_eq!((send(0x02, 16, 0, &mut short), &short), (Ok(5), b"gr"));
    assert_eq!(
        (send(0x02, 16, 0, &mut long), &long[..6]),
        (Ok(5), &b"green\0"[..])
    );
    assert_eq!(send(0x02, 15, 0, &mut short), Ok(0));
    assert_eq!(
        [0; 2].map(|_| send(0x10, 16, 0, &mut [])),
        [Ok(0), Err(0x87)]
    );
    assert_eq!(
        [15, 16].map(|key_len| send(0x14, key_len, 0, &mut [])),
        [Ok(0), Err(0x87)]
    );
    assert_eq!(rig.read(2, 0, 8), Ok(vec![0; 8]));
}

#[test]
fn fdp_describes_the_streams_and_follows_their_writes() {
    let mut rig = Rig::shared(&["write_streams=3 pages_per_block=16", ""]);
    let enabled =
        [1, 2, 3].map(|group| rig.admin(entry(0x0a, 0, &[(10, 0x1d), (11, group)]), &mut []));
    assert_eq!(enabled, [Ok(1), Ok(0), Err(2)]);
    assert_eq!(
        rig.admin(entry(0x09, 0, &[(10, 0x1d), (11, 1)]), &mut []),
        Err(0x0c)
    );
    assert_eq!(rig.log(0x22, 0, &[(11, 2 << 16)]), Err(0x29));
    for (nsid, enabled) in [(1, 5), (2, 1)] {
        let mut directives = [0; 4096];
        rig.admin(entry(0x1a, nsid, &[(10, 1023), (11, 1)]), &mut directives)
            .unwrap();
        assert_eq!([directives[0], directives[32]], [5, enabled]);
    }

    let log = |rig: &mut Rig, page| rig.log(page, 0, &[(11, 1 << 16)]).unwrap();
    let page = log(&mut rig, 0x20);
    // The sizes, FDPA, NRG, NRUH, RUNS and the type of the last handle.
    let places = [(4, 4), (16, 2), (18, 1), (20, 4), (24, 2), (32, 8), (88, 1)];
    assert_eq!(
        places.map(|(at, width)| field(&page, at, width)),
        [96, 80, 0x90, 1, 3, 128 << 10, 2]
    );
    let page = log(&mut rig, 0x21);
    assert_eq!([0, 8, 16, 24, 32].map(|at| page[at]), [3, 1, 1, 1, 0]);

    let write = |rig: &Rig, identifier: u32| {
        let write = entry(0x01, 1, &[(12, PLACED | 15), (13, identifier << 16)]);
        rig.io(write, &mut sectors([1; 16])).unwrap()
    };
    for identifier in [2, 2, 8] {
        write(&rig, identifier);
    }
    let written = Vec::from_iter(rig.drive(1).flash().streams().iter().map(|it| it.written));
    assert_eq!(written, [0, 8192, 0, 16384]);
    let mut status = [0xee; 128];
    rig.io(entry(0x12, 1, &[(10, 1), (11, 31)]), &mut status)
        .unwrap();
    let handles = [16, 48, 80].map(|at| (field(&status, at, 2), field(&status, at + 8, 8)));
    assert_eq!((status[14], handles), (3, [(0, 240), (1, 256), (2, 224)]));
    let page = log(&mut rig, 0x22);
    assert_eq!(
        [0, 16].map(|at| field(&page, at, 16)),
        [24576, rig.stat(Stat::FlashBytesProgrammed)]
    );

    // An identifier that does not exist is an event, once the host has asked for those.
    let enable = entry(0x09, 1, &[(10, 0x1e), (11, 1 << 16), (12, 1)]);
    assert_eq!(
        [[0x80], [3]].map(|mut types| rig.admin(enable, &mut types)),
        [Err(2), Ok(0)]
    );
    let mut types = [0; 2];
    assert_eq!(
        (rig.admin(entry(0x0a, 1, &[(10, 0x1e)]), &mut types), types),
        (Ok(1), [3, 1])
    );
    assert_eq!(log(&mut rig, 0x123)[0], 0);
    (100..170).for_each(|identifier| _ = write(&rig, identifier));
    let page = log(&mut rig, 0x123);
    assert_eq!(
        [0, 64, 66, 76, 63 * 64 + 2].map(|at| page[at]),
        [63, 3, 107, 1, 169]
    );
    assert_eq!(log(&mut rig, 0x23)[0], 0);
}
