// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Traces in the archives that they are published in, and archives that are something else.

use crate::{options, parse, parse_with, refused, sample, sample_bytes, saved::gzip, usual};
use std::io::{Cursor, Read, Write};
use zip::{write::SimpleFileOptions, CompressionMethod};

pub(crate) fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip_with(method: CompressionMethod, members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        let options = SimpleFileOptions::default().compression_method(method);
        archive.start_file(*name, options).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub(crate) fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    zip_with(CompressionMethod::DEFLATE, members)
}

fn all_of(mut stream: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).unwrap();
    bytes
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    all_of(bzip2::read::BzEncoder::new(
        bytes,
        bzip2::Compression::fast(),
    ))
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    all_of(liblzma::read::XzEncoder::new(bytes, 0))
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// `bytes` in each kind of wrapping.
fn wrapped(bytes: &[u8]) -> Vec<Vec<u8>> {
    let (first, second) = bytes.split_at(bytes.len() / 2);
    let (long, packed) = ("folder/".repeat(30) + "t.gz", gzip(bytes));
    let published = [
        ("README.txt", &b"Hello"[..]),
        (&long, &packed),
        ("__MACOSX/._t.gz", b"\0"),
        ("MD5.txt", b"0"),
    ];
    let alone = [("t", bytes)];
    vec![
        [bzip2(first), bzip2(second)].concat(),
        [xz(first), xz(second)].concat(),
        tar(&alone),
        tar(&published),
        xz(&tar(&published)),
        gzip(&tar(&alone)),
        zip(&published),
        zip(&alone),
        zip_with(CompressionMethod::STORE, &alone),
        zip(&[("t.tgz", &gzip(&tar(&alone)))]),
        zstd(&tar(&[("t.zip", &zip(&alone))])),
    ]
}

#[test]
fn the_only_trace_in_an_archive_is_found() {
    for name in ["msr", "blktrace"] {
        for archive in wrapped(&sample_bytes(name)) {
            assert_eq!(parse(archive).unwrap().requests, usual());
        }
    }
}

#[test]
fn one_of_several_is_chosen_by_name() {
    let (msr, other) = (gzip(sample("msr").as_bytes()), &b"0 0 0 8 0\n"[..]);
    let members = [
        ("./msr/web_1.csv", other),
        ("./msr/web_2.csv.gz", &msr),
        ("./old/web_1.csv", other),
    ];
    for archive in [
        gzip(&tar(&members)),
        zip(&members),
        zip(&[("all.tar", &tar(&members))]),
    ] {
        refused(
            &archive,
            "it holds 3 files; choose one with --member: \"msr/web_1.csv\", \"msr/web_2.csv.gz\"",
        );
        let with = |member| parse_with(&archive, options(&format!("--member {member}")));
        for member in ["msr/web_2.csv.gz", "web_2.csv.gz", "WEB_2"] {
            assert_eq!(with(member).unwrap().requests, usual());
        }
        assert_eq!(with("old/web_1.csv").unwrap().format, "disksim");
        assert!(with("web_1").unwrap_err().contains("it holds 2 files"));
        assert!(with("web")
            .unwrap_err()
            .contains("it has no file \"web\", but \"msr/web_1.csv\""));
    }
    assert!(parse_with(msr, options("--member a"))
        .unwrap_err()
        .contains("--member is for an archive"));
    refused(
        tar(&[("t.csv", b"0 0 0 8 0\n0 0 0 8O 0\n")]),
        "t(t.csv):2: size \"8O\"",
    );
    refused(tar(&[("README", other)]), "it holds no trace");
    refused(
        zip(&[("[Content_Types].xml", other)]),
        "it is a spreadsheet; save it as CSV",
    );
}

fn long_trace() -> String {
    String::from_iter((0..3000).map(|index| format!("{index} 0 {} 8 0\n", index * 7)))
}

#[test]
fn a_cut_archive_is_an_error_and_no_shorter_trace() {
    let text = long_trace();
    for archive in wrapped(text.as_bytes())
        .into_iter()
        .chain([gzip, zstd].map(|pack| pack(text.as_bytes())))
    {
        // A tar archive ends in 1024 zeros.
        let end = if archive.ends_with(&[0; 1024]) {
            1024
        } else {
            5
        };
        for len in [archive.len() / 3, archive.len() - end] {
            refused(&archive[..len], "damaged or cut short");
        }
    }
}

#[test]
fn damaged_archives_give_the_whole_trace_or_an_error() {
    let (mut random, mut refusals) = (fastrand::Rng::with_seed(1), 0);
    let archives = wrapped(&sample_bytes("msr"));
    // Only a plain tar archive has no checksum over its data.
    for archive in archives
        .iter()
        .filter(|archive| !archive.starts_with(b"t\0"))
    {
        for _ in 0..60 {
            let (mut bytes, at) = (archive.clone(), random.usize(..archive.len()));
            bytes[at] ^= random.u8(1..);
            match parse(bytes) {
                Ok(found) => assert_eq!(found.requests, usual()),
                Err(_) => refusals += 1,
            }
        }
    }
    assert!(refusals > 300, "{refusals}");
}

#[test]
fn what_unpacks_without_end_is_refused() {
    const ENDLESS: &str = "perhaps without end";
    let line = zstd(&vec![b'7'; 8 << 20]);
    refused(line.repeat(1 << 7), ENDLESS);
    refused(gzip(&line.repeat(1 << 7)), ENDLESS);
    refused(zip(&[("t", &line.repeat(1 << 7))]), ENDLESS);
    let mut header = tar::Header::new_gnu();
    header.set_size(1 << 32);
    header.set_cksum();
    refused(
        [zstd(header.as_bytes()), line.repeat(1 << 7)].concat(),
        ENDLESS,
    );
    header.set_entry_type(tar::EntryType::GNULongName);
    header.set_cksum();
    refused([zstd(header.as_bytes()), line].concat(), "bytes of headers");

    let nested =
        |wrap: &dyn Fn(&[u8]) -> Vec<u8>| (0..9).fold(sample_bytes("msr"), |bytes, _| wrap(&bytes));
    refused(nested(&gzip), ENDLESS);
    refused(
        nested(&|bytes| zip(&[("t.zip", bytes)])),
        "archives in archives, over 4 deep",
    );
}
