// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Each format's own meanings.

use crate::{
    options, parse, parse_with, read, refused, sample, sample_bytes, usual, write, SECOND,
};
use flashbed_ftl::drive::{Command, Extent};
use flashbed_trace::{Format, Options};

fn commands(text: &str) -> Vec<Command> {
    parse(text).unwrap().commands()
}

#[test]
fn every_format_is_detected_and_read() {
    for format in Format::ALL {
        let found = parse(sample_bytes(format.name)).unwrap();
        assert_eq!((found.format, found.requests), (format.name, usual()));
    }
}

#[test]
fn disksim_times_are_nanoseconds_unless_they_have_fractions() {
    let text = "10 0 0 8 0\n30 0 8 8 1\n";
    assert_eq!(parse(text).unwrap().requests[1].0, 20);
    let in_ms = Options {
        time_unit: "MS".parse().ok(),
        ..Options::default()
    };
    assert_eq!(parse_with(text, in_ms).unwrap().requests[1].0, 20_000_000);
}

#[test]
fn fio_trims_and_syncs() {
    let text = "fio version 2 iolog\nf trim 0 512\nf sync 0 0\nf datasync\n";
    assert_eq!(
        commands(text),
        [
            Command::Discard(Extent {
                offset: 0,
                len: 512
            }),
            Command::Flush,
            Command::Flush
        ]
    );
}

#[test]
fn columns_go_by_number_or_by_name() {
    let text =
        "Kind;When;Block;Bytes\nwrite;0;256;4096\nread;1000;256;8192\nwrite;3000;1310720;512\n";
    let with = |columns: &str| {
        parse_with(
            text,
            Options {
                columns: Some(columns.parse().unwrap()),
                ..Options::default()
            },
        )
    };
    for columns in [
        "op=1,time=2:ms,offset=3:4k,size=4",
        "size=bytes, offset=Block:4KiB, op=kind, time=when:ms",
    ] {
        assert_eq!(with(columns).unwrap().requests, usual());
    }
    assert_eq!(
        with("op=kind,offset=lba,size=4").unwrap_err(),
        "t: no header has the columns \"kind\", \"lba\""
    );
    refused(text, "give --columns");
}

#[test]
fn a_header_may_reorder_the_columns() {
    let text = "Size,Offset,LUN,IOType,Timestamp\n4096,1048576,0,W,7\n8192,1048576,0,R,8\n512,5368709120,0,W,10\n";
    assert_eq!(parse(text).unwrap().requests, usual());
    // These are Tencent's numbers, but its order would swap two of them.
    refused(
        "time,size,offset,rw,dev\n1538323200,8,2048,1,1071\n",
        "give --columns",
    );
}

#[test]
fn a_table_that_fits_two_formats_is_not_guessed() {
    refused(
        "1538323200;0;8;1;0\n",
        "it could be DiskSim ASCII or Tencent CBS; give --format disksim or --format tencent",
    );
    let given = Options {
        format: "tencent".parse().ok(),
        ..Options::default()
    };
    assert_eq!(
        parse_with("1538323200;0;8;1;0\n", given).unwrap().requests,
        [(0, write(0, 4096))]
    );
}

#[test]
fn odd_requests_are_adjusted_and_counted() {
    let found = parse("10.0,0.1,W,0,700,400\n12.0,0.1,W,0,0,0\n").unwrap();
    assert_eq!(found.requests, [(0, write(512, 1024))]);
    assert_eq!([found.tally.unaligned, found.tally.empty], [1; 2]);
}

#[test]
fn an_iolog_has_more_actions_than_fio_replays_and_names_with_spaces() {
    let text = "fio version 3 iolog\n1 my file add\n2 my file write 0 512\n\
        3 my file sync_file_range 0 0\n4 my file syncfs 0 0\n";
    let found = parse(text).unwrap();
    assert_eq!(found.commands(), [write(0, 512), Command::Flush]);
    assert_eq!(found.tally.disks, ["my file"]);
}

#[test]
fn fios_logs_have_trims_and_may_have_issue_times() {
    let trim = Command::Discard(Extent {
        offset: 0,
        len: 65536,
    });
    // The first has no priority, as in older versions.
    for end in ["", ", 0", ", 0x4004"] {
        let text = format!("7, 9000, 1, 4096, 8192{end}\n9, 500, 2, 65536, 0{end}\n");
        assert_eq!(
            parse(&text).unwrap().requests,
            [(0, write(8192, 4096)), (2_000_000, trim)]
        );
        let by_columns = options("--columns op=3:fio,size=4,offset=5");
        assert_eq!(parse_with(&text, by_columns).unwrap().commands()[1], trim);
        let as_flags = options("--columns op=3:odd-writes,size=4,offset=5");
        assert!(parse_with(&text, as_flags).unwrap().tally.warnings[0].contains("op=COLUMN:fio"));
    }
    let issued = "7, 9000, 1, 512, 0, 0, 6991000\n7, 90000, 0, 512, 0, 0, 6910000\n";
    assert_eq!(
        parse(issued).unwrap().requests,
        [(0, read(0, 512)), (81_000, write(0, 512))]
    );
}

#[test]
fn etw_has_flushes_and_needs_no_header() {
    let flush = "DiskFlush, 4000000, db.exe ( 701), 702, 1, 0xfffffa80, 600, 2\n";
    let long = "BeginHeader\n".to_owned() + &"Other, TimeStamp, Process Name ( PID)\n".repeat(500);
    let text = sample("etw").replace("BeginHeader\n", &long) + flush;
    for text in [&text[..], text.split("EndHeader").last().unwrap()] {
        let found = parse(text.replace("Lost: 0", "Lost: 7")).unwrap();
        assert_eq!(
            found.requests,
            [usual(), vec![(4 * SECOND, Command::Flush)]].concat()
        );
        assert_eq!((found.tally.disks, found.tally.lost), (vec!["2".into()], 7));
    }
}

#[test]
fn the_biosnoop_of_libbpf_has_blkparses_letters() {
    let text = "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n0.1 a 1 vda FF -1 0 0.1\n\
        lost 3 events on CPU #0\n0.2 a 1 vda DS 8 512 0.1\n0.3 W 1 2 7 vda RA 0 512 0.1\n";
    let (found, extent) = (
        parse(text).unwrap(),
        Extent {
            offset: 4096,
            len: 512,
        },
    );
    assert_eq!(
        found.commands(),
        [Command::Flush, Command::Discard(extent), read(0, 512)]
    );
    assert_eq!(
        found.tally.warnings,
        ["the tracer lost 3 events, so requests are missing"]
    );
}

#[test]
fn a_process_name_may_have_spaces_and_numbers() {
    let text = sample("fiu").replace("gzip", "Web Content 12");
    let columns = "--columns time=1:ns,offset=4:sectors,size=5:sectors,op=6";
    for line in ["", columns] {
        assert_eq!(parse_with(&text, options(line)).unwrap().requests, usual());
    }
    let all = "1 my app W 0 512\n2 my app R 0 512\n";
    let found = parse_with(all, options("--columns op=3,offset=4,size=5")).unwrap();
    assert_eq!(found.commands(), [write(0, 512), read(0, 512)]);
    let numbers = options("--columns offset=2:sectors,size=3:sectors,op=4:odd-writes");
    let message = parse_with("app 8 8 1\napp 2 8 8 1\n", numbers).unwrap_err();
    assert!(
        message.contains("t:2: the row has 5 columns, not 4, and it is unclear"),
        "{message}"
    );
}

#[test]
fn one_disk_can_be_chosen() {
    let text = sample("msr") + &sample("msr").replace(",2,", ",3,").replace("Write", "Read");
    let found = parse_with(
        text,
        Options {
            disk: Some("WEB_2".into()),
            ..Options::default()
        },
    )
    .unwrap();
    assert_eq!((found.requests, found.tally.other_disks), (usual(), 3));
}
