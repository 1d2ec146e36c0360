// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What is not a trace, or not all of one.

use crate::{parse_with, refused, sample, sample_bytes, usual};
use flashbed_trace::{Format, Options};

fn skipping() -> Options {
    Options {
        skip_bad: true,
        ..Options::default()
    }
}

#[test]
fn a_broken_row_is_named_wherever_it_stands() {
    let good = sample("msr");
    for (row, cause) in [
        (
            "128166372000000000,web,2,Write,0,4O96,1",
            "size \"4O96\" is not a number",
        ),
        (
            "128166372000000000,web,2,Write,-512,512,1",
            "offset \"-512\" is negative",
        ),
        (
            "128166372000000000,web,2,Wrote,0,512,1",
            "operation \"Wrote\" is not read, write, discard or flush",
        ),
        (
            "yesterday,web,2,Write,0,512,1",
            "time \"yesterday\" is not a number",
        ),
        (
            "#VALUE!,web,2,Write,0,512,1",
            "time \"#VALUE!\" is not a number",
        ),
        (
            "1.28166E+17,web,2,Write,0,512,1",
            "time \"1.28166E+17\" has lost digits",
        ),
        (
            "128166372000000000,web,2,Write,0,40",
            "the row has 6 columns, not 7",
        ),
        (
            "128166372000000000,web",
            "the row ends before its operation",
        ),
        (
            "128166372000000000,web,2,Write,0,512,1,web,2,Read,0,512,1",
            "the row has 13 columns, not 7",
        ),
        (
            "128166372000000000,web,2,Write,0,1073741825,1",
            "size 1073741825 is over the limit of 1GiB",
        ),
        (
            "128166372000000000,web,2,Write,18446744073709551615,512,1",
            "offset 18446744073709551615 is too large",
        ),
        (
            &"9".repeat(300_000),
            "the line is over the limit of 65536 bytes",
        ),
    ] {
        for (text, line) in [(format!("{row}\n{good}"), 1), (format!("{good}{row}"), 4)] {
            refused(&text, &format!("t:{line}: {cause}"));
            let found = parse_with(&text, skipping()).unwrap();
            assert_eq!((found.requests, found.tally.bad), (usual(), 1));
        }
    }
}

#[test]
fn words_between_rows_are_no_summary() {
    for name in ["msr", "disksim", "blkparse", "fio2"] {
        let text = format!("{0}the disk was changed here\n{0}", sample(name));
        refused(&text, &format!("t:{}: ", sample(name).lines().count() + 1));
        assert_eq!(parse_with(&text, skipping()).unwrap().tally.bad, 1);
    }
}

#[test]
fn a_last_row_that_is_cut_off_is_not_dropped() {
    for (name, row) in [
        ("disksim", "3600.5 0 8"),
        ("tencent", "1538323204,8"),
        ("blkparse", "8,16 1 6 3.1 701 Q W 80"),
        ("fio2", "/dev/sdz write 512"),
        ("alibaba", "41,W,10"),
        (
            "etw",
            "DiskRead, 3000000, db.exe ( 701), 702, 1, 0xfffffa80, 0x10",
        ),
    ] {
        let text = sample(name).split("CPU0").next().unwrap().to_owned() + row;
        refused(text, "the row ends before its");
    }
}

#[test]
fn other_files_are_refused_for_what_they_are() {
    refused("", "t has no requests");
    refused("\n,,,\n", "t has no requests");
    refused(
        "Dear reader,\nhello.\n",
        "cannot tell the format from \"Dear reader,\"",
    );
    refused(
        "7;W;1.048.576;512;9\n",
        "the nearest is Alibaba, but offset \"1.048.576\" is not a number",
    );
    refused(b"7z\xbc\xaf", "it is a 7z archive");
    refused(b"PERFILE2", "pipe `perf script` into replay");
    refused([0; 4096], "it is not text");
    refused(vec![b'1'; 1 << 20], "t:1: the line is over the limit");
    refused(
        "flashbed recording 2\n",
        "the recording has format 2, and this flashbed reads up to 1",
    );
}

#[test]
fn damaged_samples_are_read_or_refused() {
    const BYTES: &[u8] = b"0123456789 ,;\t\r\n\"#.-eEWRQ+\xa0\xff\0";
    let mut random = fastrand::Rng::with_seed(1);
    let (mut read, mut refused) = (0, 0);
    for round in 0..1500 {
        let mut bytes = sample_bytes(Format::ALL[round % Format::ALL.len()].name);
        for _ in 0..random.u8(1..6) {
            let at = random.usize(..bytes.len());
            bytes.splice(
                at..at + random.usize(..2),
                std::iter::repeat_n(BYTES[random.usize(..BYTES.len())], random.usize(..3)),
            );
        }
        match parse_with(
            &bytes,
            Options {
                skip_bad: random.bool(),
                ..Options::default()
            },
        ) {
            Ok(found) => {
                assert!(found.requests.is_sorted_by_key(|(time, _)| *time));
                read += 1;
            }
            Err(message) => refused += usize::from(message.contains("t:")),
        }
    }
    assert!(read > 300 && refused > 300, "{read}, {refused}");
}
