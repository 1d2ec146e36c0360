// SPDX-License-Identifier: GPL-2.0 OR MIT

//! blktrace's binary files, one for each CPU.

use crate::{
    archives, options, parse, parse_source, parse_with, read, refused, saved::gzip, write,
};
use flashbed_ftl::drive::{Command, Extent};
use flashbed_trace::Source;

const QUEUE: u64 = 1;
const REQUEUE: u64 = 6;
const ISSUE: u64 = 7;
const WRITE: u64 = 2 << 16;

/// The time, the action and the sector of 4 KiB.
type Event = (u64, u64, u64);

/// A CPU's file, in version 7 or 8.
fn file(cpu: u64, events: &[Event], version: u64, is_big: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (sequence, &(time, action, sector)) in (1..).zip(events) {
        let len = if sector == u64::MAX { 0 } else { 4096 };
        let (middle, padding) = match version {
            7 => ([(action, 4), (1, 4)], 0),
            _ => ([(1, 4), (action, 8)], 12),
        };
        let start = [
            (0x6561_7400 | version, 4),
            (sequence, 4),
            (time, 8),
            (sector, 8),
            (len, 4),
        ];
        let end = [((259 << 20) | 3, 4), (cpu, 4), (0, 2), (3, 2)];
        for (value, len) in start.into_iter().chain(middle).chain(end) {
            match is_big {
                true => bytes.extend(&value.to_be_bytes()[8 - len..]),
                false => bytes.extend(&value.to_le_bytes()[..len]),
            }
        }
        bytes.extend(vec![0xee; padding + 3]);
    }
    bytes
}

/// CPU 0 is idle. A write is issued on one of the others, and requeued on the next.
fn cpus() -> [Vec<u8>; 3] {
    let first = [
        (10, QUEUE | WRITE, 8),
        (11, ISSUE | WRITE, 8),
        (13, ISSUE | WRITE, 8),
        (30, QUEUE, 24),
    ];
    let second = [(12, REQUEUE | WRITE, 8), (20, QUEUE, 16), (21, ISSUE, 16)];
    [
        Vec::new(),
        file(1, &first, 7, false),
        file(2, &second, 7, false),
    ]
}

fn queued() -> Vec<(u64, Command)> {
    vec![
        (0, write(4096, 4096)),
        (10, read(8192, 4096)),
        (20, read(12288, 4096)),
    ]
}

#[test]
fn any_of_its_files_its_stem_or_its_folder_gives_all_cpus() {
    let folder = tempfile::tempdir().unwrap();
    let [idle, first, second] = cpus();
    for (name, bytes) in [
        ("0", idle),
        ("1", first.clone()),
        ("1.gz", gzip(&first)),
        ("2.gz", gzip(&second)),
    ] {
        std::fs::write(folder.path().join(format!("sda.blktrace.{name}")), bytes).unwrap();
    }
    let open = |name: &str, line| {
        let options = options(line);
        parse_source(
            Source::open(&folder.path().join(name), options.member.as_deref()),
            options,
        )
    };
    for name in ["sda.blktrace.0", "sda.blktrace.2.gz", "sda", ""] {
        let found = open(name, "").unwrap();
        assert_eq!((found.format, found.requests), ("blktrace", queued()));
        assert_eq!(
            (found.tally.disks, found.tally.warnings.len()),
            (vec!["259,3".into()], 0)
        );
    }
    std::fs::write(folder.path().join("sdb.blktrace.0"), []).unwrap();
    assert!(open("", "")
        .unwrap_err()
        .contains("choose one with --member: \"sda\", \"sdb\""));
    let issued = open("", "--member sda --events D").unwrap();
    assert_eq!(
        (issued.commands(), issued.tally.requeues),
        (vec![write(4096, 4096), read(8192, 4096)], 1)
    );

    std::fs::remove_file(folder.path().join("sda.blktrace.0")).unwrap();
    assert!(open("sda", "").unwrap().tally.warnings[0].contains("a CPU's file is missing"));
}

#[test]
fn its_files_may_be_joined_or_in_an_archive() {
    let [idle, first, second] = cpus();
    let members = [
        ("t/sda.blktrace.2", &second[..]),
        ("t/sda.blktrace.0", &idle),
        ("t/sda.blktrace.1", &first),
    ];
    let tar = archives::tar(&members);
    for bytes in [
        [&second[..], &first].concat(),
        gzip(&tar),
        tar,
        archives::zip(&members),
    ] {
        assert_eq!(parse(&bytes).unwrap().requests, queued());
        assert_eq!(
            parse_with(bytes, options("--events D"))
                .unwrap()
                .tally
                .writes,
            1
        );
    }
    assert!(parse(first).unwrap().tally.warnings[0].contains("all its events are from CPU 1"));
}

#[test]
fn both_versions_are_read_in_both_byte_orders() {
    let extent = Extent {
        offset: 4096,
        len: 4096,
    };
    let category = |bit: u64| QUEUE | (1 << (16 + bit));
    let events = [
        (category(2), u64::MAX, &[Command::Flush][..]),
        (
            category(2) | WRITE,
            8,
            &[Command::Flush, Command::Write(extent)],
        ),
        (category(15) | WRITE, 8, &[Command::WriteThrough(extent)]),
        (category(13) | WRITE, 8, &[Command::Discard(extent)]),
        // From a cgroup; passed through; write-zeroes; a zone's reset.
        (QUEUE | (1 << 8), 8, &[Command::Read(extent)]),
        (category(9), 8, &[]),
        (category(22) | WRITE, 8, &[Command::WriteZeroes(extent)]),
        (category(17) | WRITE, 8, &[]),
    ];
    for (version, events) in [(7, &events[..6]), (8, &events)] {
        let logged = Vec::from_iter(
            events
                .iter()
                .map(|&(action, sector, _)| (5, action, sector)),
        );
        let commands = Vec::from_iter(events.iter().flat_map(|(.., commands)| commands.to_vec()));
        for is_big in [false, true] {
            assert_eq!(
                parse(file(0, &logged, version, is_big)).unwrap().commands(),
                commands
            );
        }
    }
}

#[test]
fn what_is_missing_is_said() {
    let whole = file(0, &[(1, QUEUE, 8); 5], 7, false);
    let gap = [&whole[..51], &whole[4 * 51..]].concat();
    assert_eq!(parse(gap).unwrap().tally.lost, 3);
    refused(
        &whole[..120],
        "t:3: the file ends within an event; --skip-bad",
    );
    assert_eq!(
        parse_with(&whole[..120], options("--skip-bad"))
            .unwrap()
            .tally
            .reads,
        2
    );
    refused(
        [&whole[..51], &whole[52..]].concat(),
        "t:2: the event lacks blktrace's mark",
    );
}
