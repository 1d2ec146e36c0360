// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tables that fit a format by their shape, and not by their header or their values.

use crate::{options, parse, parse_with, read, refused, write, Found, SECOND};
use flashbed_ftl::drive::Command;

/// A request, in every unit.
struct Row {
    us: u64,
    sector: u64,
    sectors: u64,
    offset: u64,
    bytes: u64,
    is_write: u8,
    op: char,
}

fn rows(count: u64) -> impl Iterator<Item = Row> {
    (0..count).map(|index| {
        let (sector, sectors, is_write) = (2048 + 72 * index, 8 + index % 2 * 8, index % 3 > 0);
        Row {
            us: 10_007 * index,
            sector,
            sectors,
            offset: sector * 512,
            bytes: sectors * 512,
            is_write: is_write.into(),
            op: if is_write { 'W' } else { 'R' },
        }
    })
}

fn table(header: &str, line: impl Fn(Row) -> String) -> String {
    header.to_owned() + &String::from_iter(rows(12).map(|row| line(row) + "\n"))
}

fn meant() -> Vec<(u64, Command)> {
    let op = |row: &Row| if row.op == 'W' { write } else { read };
    Vec::from_iter(rows(12).map(|row| (row.us * 1000, op(&row)(row.offset, row.bytes))))
}

/// The refusal has `words`, and the option that it offers for `case` reads what was meant.
#[track_caller]
fn offers(text: &str, words: &str, case: &str) {
    let message = parse(text).unwrap_err();
    assert!(message.contains(words), "{message}");
    let before = message.split(&format!(" if {case}")).next().unwrap();
    let option = &before[before.rfind("--").unwrap()..];
    assert_eq!(
        parse_with(text, options(option)).unwrap().requests,
        meant(),
        "{message}"
    );
}

#[track_caller]
fn is_read(text: &str) -> Found {
    let found = parse(text).unwrap();
    assert_eq!((&found.requests, found.tally.warnings.len()), (&meant(), 0));
    found
}

#[test]
fn bytes_are_not_taken_for_sectors() {
    let disksim = |offset: fn(&Row) -> u64| {
        table("", |row| {
            format!(
                "{}000 0 {} {} {}",
                row.us,
                offset(&row),
                row.bytes,
                1 - row.is_write
            )
        })
    };
    for text in [disksim(|row| row.offset), disksim(|row| row.sector)] {
        offers(
            &text,
            "all its sizes are multiples of 512; give --format disksim if they are sectors",
            "they are bytes",
        );
        assert_eq!(
            parse_with(text, options("--format disksim"))
                .unwrap()
                .tally
                .bytes_written,
            512 * 49_152
        );
    }
    let spc = table("", |row| {
        format!("0,{},{},{},0.{:06}", row.offset, row.bytes, row.op, row.us)
    });
    offers(
        &spc,
        "all its offsets are multiples of 512",
        "they are bytes",
    );
    // These are a MiB apart.
    for line in ["0,@,4096,W,0.5", "0 0 @ 8 0"] {
        let text = table("", |row| {
            line.replace('@', &(row.us / 10_007 * 2048).to_string())
        });
        assert_eq!(parse(text).unwrap().commands()[1], write(1 << 20, 4096));
    }
    for text in [
        "0 0 0 4096 0\n",
        "0 0 0 512 0\n",
        "1538323200,0,4096,1,7\n",
        "7 1 a 0 4096 W 6 0 ff\n",
    ] {
        refused(text, "all its sizes are multiples of 512");
    }
}

#[test]
fn a_doubt_looks_far_for_a_row_that_dispels_it() {
    let text = "0 0 0 1024 0\n1 0 1024 4096 0\n".repeat(500) + "2 0 0 8 0\n";
    assert!(parse(text).unwrap().tally.warnings.is_empty());
    // One size that is rare in bytes is too little to refuse on.
    let found = parse("0 0 0 2048 0\n".repeat(200)).unwrap();
    assert!(found.tally.warnings[0].contains("2048 sectors; if those are bytes, give --columns"));
}

#[test]
fn sectors_are_not_taken_for_bytes() {
    let both = table("", |row| {
        format!("0,{},{},{},{}", row.op, row.sector, row.sectors, row.us)
    });
    offers(
        &both,
        "most of its sizes are not multiples of 512",
        "they are sectors",
    );
    let offsets = table("", |row| {
        format!("0,{},{},{},{}", row.op, row.sector, row.bytes, row.us)
    });
    offers(
        &offsets,
        "most of its offsets are not multiples of 512",
        "they are sectors",
    );
}

#[test]
fn a_separator_is_no_decimal_comma() {
    let text = table("", |row| {
        format!(
            "{}000, 50, {}, {}, {}",
            row.us,
            row.sector,
            row.sectors,
            1 - row.is_write
        )
    });
    assert_eq!(is_read(&text).tally.disks, ["50"]);
}

#[test]
fn a_header_outranks_the_shape() {
    for header in [
        "time_us,device,offset_bytes,size_bytes,is_write\n",
        "Timestamp (µs),Disk,Byte Offset,Bytes,IsWrite\n",
        "My trace\n# ARRIVAL_US DEV OFFSET SIZE WRITE\n",
    ] {
        is_read(&table(header, |row| {
            format!("{},0,{},{},{}", row.us, row.offset, row.bytes, row.is_write)
        }));
    }
    is_read(&table("time_ms device sector sectors is_read\n", |row| {
        format!(
            "{}.{:03} 0 {} {} {}",
            row.us / 1000,
            row.us % 1000,
            row.sector,
            row.sectors,
            1 - row.is_write
        )
    }));
    is_read(&table("rwbs comm size_kb start_sector time\n", |row| {
        format!(
            "{}S {} {} {} 1700000000.{:06}",
            row.op,
            ["a", "a b"][row.is_write as usize],
            row.bytes >> 10,
            row.sector,
            row.us
        )
    }));
    is_read(&table(
        "The size and time of all requests to one disk\n",
        |row| {
            format!(
                "{}000 0 {} {} {}",
                row.us,
                row.sector,
                row.sectors,
                1 - row.is_write
            )
        },
    ));
    let in_sectors = table("t,op,lba,size_sectors\n", |row| {
        format!("{},{},{},{}", row.us, row.op, row.sector, row.sectors)
    });
    let by_name = options("--columns time=t:us,op=op,offset=lba,size=size_sectors");
    assert_eq!(parse_with(in_sectors, by_name).unwrap().requests, meant());
}

#[test]
fn what_a_header_leaves_open_is_asked_for() {
    let text = |header| {
        table(header, |row| {
            format!("{},{},{},{}", row.us, row.sector, row.sectors, row.is_write)
        })
    };
    offers(
        &text("time_us,sector,sectors,rw\n"),
        "does not say what the operation 1 is",
        "it is a write",
    );
    offers(
        &text("time_us,sector,size,is_write\n"),
        "names no unit of size",
        "they are sectors",
    );
    offers(
        &text("time_us,offset,sectors,is_write\n"),
        "names no unit of offsets",
        "they are sectors",
    );
    refused(
        text("when,sector,sectors,is_write\n"),
        "its header names no time",
    );
    refused(
        text("time_us,where,sectors,is_write\n"),
        "its header names no offset",
    );
    let timeless = text("time,sector,sectors,is_write\n");
    refused(&timeless, "names no unit of time; give --time-unit");
    assert_eq!(
        parse_with(timeless, options("--time-unit us"))
            .unwrap()
            .requests,
        meant()
    );
    let five = table("time,dev,offset,size,rw\n", |row| {
        format!(
            "{},0,{},{},{}",
            row.us, row.sector, row.sectors, row.is_write
        )
    });
    refused(
        five,
        "what the operation 1 is, and its header names no unit of time; give --columns",
    );
}

#[test]
fn times_must_suit_their_unit() {
    let alibaba = |time: fn(u64) -> String| {
        table("", |row| {
            format!("0,{},{},{},{}", row.op, row.offset, row.bytes, time(row.us))
        })
    };
    refused(
        alibaba(|us| format!("{}", 1_700_000_000_000 + us)),
        "would be dates in ms, and not in us; give --time-unit",
    );
    refused(
        alibaba(|us| format!("0.{us:06}")),
        "its times have fractions",
    );
    refused(
        "1700000000.5 0 0 8 0\n",
        "would be dates in s, and not in ms",
    );
    refused(
        format!("{} 0 0 8 0\n", 128_166_372 * SECOND),
        "would be dates in 100ns",
    );
    let spc = table("", |row| {
        format!("0,{},{},{},{}", row.sector, row.bytes, row.op, row.us)
    });
    refused(&spc, "over ten minutes apart");
    assert_eq!(
        parse_with(spc, options("--time-unit us")).unwrap().requests,
        meant()
    );
}

#[test]
fn a_log_of_fio_without_offsets_is_refused_even_by_name() {
    for end in ["", ", 0", ", 0x4004"] {
        let text = table("", |row| {
            format!(
                "{}, {}, {}, {}{end}",
                row.us / 1000,
                90_000 + row.sector,
                row.is_write,
                row.bytes
            )
        });
        for line in ["", "--format fio-log"] {
            let message = parse_with(&text, options(line)).unwrap_err();
            assert!(message.contains("log_offset=1"), "{message}");
        }
    }
    refused(
        "500, 91234, 1, 0, 0\n1000, 90777, 1, 0, 0\n",
        "log_avg_msec=0",
    );
}

#[test]
fn a_format_needs_its_own_marks() {
    let nearest = |line: fn(Row) -> String, words| refused(table("", line), words);
    nearest(
        |row| format!("0.{:06} sda {} {} 8", row.us, row.op, row.sector),
        "fio iolog 3, but it does not begin with the line",
    );
    nearest(
        |row| format!("f write {} 512", row.offset),
        "fio iolog 2, but it does not begin with the line",
    );
    nearest(
        |row| format!("{} 3 4 5 6 7 8 9", row.sector),
        "BIOtracer (Nexus 5), but its third column",
    );
    nearest(
        |row| format!("sda,{},{},{},{}", row.op, row.offset, row.bytes, row.us),
        "Alibaba, but a disk is not called \"sda\"",
    );
    nearest(
        |row| format!("{},{},16,{},5000", row.us, row.offset, row.is_write),
        "Tencent CBS, but its times are not seconds since 1970",
    );
    nearest(
        |row| format!("{} 0 {} 8 {}", row.us, row.sector, row.us % 3),
        "some of its flags are 2",
    );
    nearest(
        |row| {
            format!(
                "{},0,{},{},{},77",
                row.us, row.is_write, row.offset, row.bytes
            )
        },
        "cannot tell the format",
    );
    refused(
        "8,0 0 1 0,0,1 7 Q W 8 + 8 [a]\n",
        "the nearest is blkparse, but time \"0,0,1\" is not a number",
    );
    nearest(
        |row| format!("0 {} {} 8 1", row.us, row.sector),
        "nearly each request has a disk of its own",
    );
    refused("Dear reader,\nhello.\n", "no line comes near to a request");
}
