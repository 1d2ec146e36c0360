// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block layer's events, in blkparse's text, ftrace's and perf's.

use crate::{options, parse, parse_with, read, refused, write};
use flashbed_ftl::drive::{Command, Extent};

fn commands(text: &str) -> Vec<Command> {
    parse(text).unwrap().commands()
}

/// The events `ACTION SECTOR SECTORS` of writes, in each tool's words and with the options that those need.
fn in_each_format(events: &[(char, u64, u64)]) -> [(String, &'static str); 5] {
    let text = |line: &dyn Fn(usize, char, &str, u64, u64) -> String| {
        String::from_iter(events.iter().enumerate().map(|(time, &(action, at, len))| {
            let name = match action {
                'Q' => "block_bio_queue: 8,0 WS",
                'I' => "block_rq_insert: 8,0 WS 0 ()",
                'D' => "block_rq_issue: 8,0 WS 0 (2a 00)",
                'R' => "block_rq_requeue: 8,0 WS ()",
                _ => "block_rq_complete: 8,0 WS ()",
            };
            line(time, action, name, at, len) + "\n"
        }))
    };
    [
        (
            text(&|t, action, _, at, len| format!("8,0 0 1 {t}.5 1 {action} WS {at} + {len} [a]")),
            "",
        ),
        (
            text(&|t, _, name, at, len| {
                format!("a b-1 (  1) [000] ..... {t}.5: {name} {at} + {len} [a]")
            }),
            "",
        ),
        (
            text(&|t, action, _, at, len| {
                format!("a-1 [000] ..... {t}.5: 8,0 {action} WS {at} + {len} [a]")
            }),
            "",
        ),
        (
            text(&|t, _, name, at, len| {
                format!("a 1 [000] {t}.5: 1 block:{name} {at} + {len} 0x2,0,4 [a]\n\tffff81 submit_bio+0x4 ([kernel])\n")
            }),
            "--format perf",
        ),
        (
            text(&|t, action, _, at, len| format!("{t}.5 {action} WS {at} {len}")),
            "--columns time=1,action=2,op=3,offset=4:sectors,size=5:sectors",
        ),
    ]
}

#[track_caller]
fn all_give(events: &[(char, u64, u64)], line: &str, sectors: &[(u64, u64)]) {
    let writes = Vec::from_iter(sectors.iter().map(|(at, len)| write(at * 512, len * 512)));
    for (text, needed) in in_each_format(events) {
        let found = parse_with(&text, options(&format!("{needed} {line}"))).unwrap();
        assert_eq!(found.commands(), writes, "{text}");
    }
}

#[test]
fn the_earliest_step_counts_unless_another_is_chosen() {
    let events = [
        ('Q', 0, 8),
        ('Q', 8, 8),
        ('I', 0, 16),
        ('D', 0, 16),
        ('C', 0, 12),
        ('C', 12, 4),
    ];
    all_give(&events, "", &[(0, 8), (8, 8)]);
    all_give(&events, "--events d", &[(0, 16)]);
    all_give(&events, "--events completed", &[(0, 12), (12, 4)]);
    all_give(&events[2..], "", &[(0, 16)]);
    all_give(&events[4..], "", &[(0, 12), (12, 4)]);
    all_give(&events[2..3], "", &[(0, 16)]);
    let message = parse_with("0,0,512,W,0.5\n", options("--events D")).unwrap_err();
    assert!(
        message.contains("--events is for the block layer's events"),
        "{message}"
    );
}

#[test]
fn a_requeued_request_counts_once() {
    let count = |actions: &str, count| {
        let events = Vec::from_iter(actions.chars().map(|action| (action, 8, 8)));
        all_give(&events, "--events D", &vec![(8, 8); count]);
    };
    count("DRDC", 1);
    count("DRDRDD", 2);
    count("DDRRDDCC", 2);
    // The driver had not started it.
    count("RDC", 1);
    count("DCRDC", 2);
    all_give(
        &[('D', 0, 8), ('R', 0, 8), ('D', 8, 8), ('D', 0, 8)],
        "",
        &[(0, 8), (8, 8)],
    );
}

#[test]
fn columns_take_blkparses_letters_and_want_to_know_of_its_actions() {
    let columns = || options("--columns op=2,offset=3:sectors,size=4:sectors");
    let text = "D WS 0 1\nD RA 1 1\nD FWS 2 1\nD FN 0 0\nD N 0 0\n".repeat(3);
    let round = [
        write(0, 512),
        read(512, 512),
        Command::Flush,
        write(1024, 512),
        Command::Flush,
    ];
    assert_eq!(
        parse_with(text, columns()).unwrap().commands(),
        round.repeat(3)
    );
    for (text, words) in [
        (
            "Q W 0 1\nD W 0 1\n",
            "give --columns op=2,offset=3:sectors,size=4:sectors,action=1",
        ),
        ("D W 0 1\nD Wrote 0 1\n", "t:2: operation \"Wrote\" is not"),
    ] {
        let message = parse_with(text, columns()).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn ftrace_has_flushes_at_no_sector_and_says_what_it_lost() {
    let line = |rest: &str| format!("a-1 [000] ..... 1.5: block_rq_complete: 8,0 {rest}\n");
    let text = line("FF () 18446744073709551615 + 0 [0]")
        + "CPU:1 [LOST 12 EVENTS]\n"
        + &line("WS () 8 + 0 [0]");
    let found = parse(&text).unwrap();
    assert_eq!(
        (found.commands(), found.tally.lost),
        (vec![Command::Flush], 12)
    );
    refused(
        text.clone() + &line("W () 8 + 1"),
        "t:4: the row ends before its process",
    );
    refused(
        text.replace("1.5:", "15:"),
        "the event has no time in seconds",
    );
}

#[test]
fn blkparse_falls_back_on_dispatches_only_if_nothing_is_queued() {
    let dispatches = "8,0 0 1 0.0 1 D N 0 (00 ..) [a]\n".to_owned()
        + &"8,0 0 2 0.1 1 D R 8 + 8 [a]\n".repeat(500);
    assert_eq!(commands(&dispatches), [read(4096, 4096); 500]);
    assert_eq!(
        commands(&(dispatches + "8,0 0 3 0.2 1 Q W 0 + 1 [a]\n")),
        [write(0, 512)]
    );
}

#[test]
fn blkparse_flags_give_flushes_discards_and_write_through() {
    let events = [
        "FWFS 8 + 8",
        "FWS",
        "FWS 0 + 0",
        "FF 0 + 0",
        "DS 8 + 8",
        "WZ 8 + 8",
        "ZR 8 + 8",
        "R 36 (12 00 ..)",
    ];
    let text = String::from_iter(events.map(|event| format!("8,0 0 1 0.5 1 Q {event} [a]\n")));
    let (extent, flush) = (
        Extent {
            offset: 4096,
            len: 4096,
        },
        Command::Flush,
    );
    assert_eq!(
        commands(&text),
        [
            flush,
            Command::WriteThrough(extent),
            flush,
            flush,
            flush,
            Command::Discard(extent),
            Command::WriteZeroes(extent)
        ]
    );
}
