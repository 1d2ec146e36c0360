// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The same trace, as other programs save it.

use crate::{parse, sample, text_formats, usual};
use flate2::{write::GzEncoder, Compression};
use std::io::Write;

fn each_line(text: &str, change: impl Fn(&str) -> String) -> Vec<u8> {
    String::from_iter(text.lines().map(|line| change(line) + "\n")).into()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
fn all_are_the_same(name: &str, variants: &[Vec<u8>]) {
    for variant in variants {
        let shown = String::from_utf8_lossy(variant);
        let found = parse(variant).unwrap_or_else(|error| panic!("{error} in\n{shown}"));
        assert_eq!((found.format, found.requests), (name, usual()), "{shown}");
    }
}

#[test]
fn any_format_in_any_encoding_and_packing() {
    for format in text_formats() {
        let text = sample(format.name);
        let (marked, (first, second)) = (
            format!("\u{feff}{text}"),
            text.as_bytes().split_at(text.len() / 2),
        );
        let zstd = |bytes| zstd::encode_all(bytes, 1).unwrap();
        let variants = [
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace('\n', "\n\n \t\n,,,,\n").into(),
            text.trim_end().into(),
            text.to_uppercase().into(),
            text.to_lowercase().into(),
            format!("# A comment\n{text}\x1a").into(),
            format!(
                "{text}\nTotal: 3 requests\n{}",
                if format.name == "recording" {
                    ""
                } else {
                    "3 rows were exported"
                }
            )
            .into(),
            each_line(&text, |line| format!("\"{line}\"")),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&text, u16::to_le_bytes),
            [gzip(first), gzip(second)].concat(),
            [zstd(first), zstd(second)].concat(),
            gzip(&utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
            [b"Trac\xe9 du serveur, 2024\n", text.as_bytes()].concat(),
            marked.into(),
        ];
        all_are_the_same(format.name, &variants);
    }
}

#[test]
fn tables_with_any_separator_and_quotes() {
    for name in [
        "msr",
        "spc",
        "disksim",
        "fiu",
        "alibaba",
        "tencent",
        "systor",
        "cloudphysics",
        "thesios",
    ] {
        let text = sample(name).replace(' ', ",");
        let variants = [
            text.replace(',', ";").into(),
            text.replace(',', ";").replace('.', ",").into(),
            text.replace(',', "\t").into(),
            text.replace(',', " , ").into(),
            text.replace(',', "\u{a0},").into(),
            format!("sep=,\nMy trace,,,,\n{text}Total,,,,\n").into(),
            each_line(&text, |line| format!("\"{}\"", line.replace(',', "\",\""))),
            each_line(&text, |line| format!("\"{}\"", line.replace(',', "\", \""))),
            each_line(&text, |line| format!("{line},,")),
        ];
        all_are_the_same(name, &variants);
    }
}

#[test]
fn a_header_is_not_a_row_even_where_files_were_joined() {
    let text =
        "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n".to_owned() + &sample("msr");
    let found = parse(format!("{text}\u{feff}{text}")).unwrap();
    assert_eq!(
        (&found.requests[..3], found.requests.len()),
        (&usual()[..], 6)
    );
    assert_eq!((found.tally.text, found.timing.jumps), (2, 1));
}

#[test]
fn lines_cross_the_buffers_whole() {
    let found = parse("0 0 2048 8 0\r\n".repeat(100_000)).unwrap();
    assert_eq!(
        (found.tally.lines, found.tally.bytes_written),
        (100_000, 409_600_000)
    );
}
