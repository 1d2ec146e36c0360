// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `import` and `export`.

use crate::{flashbed, json, refused, Folder};
use std::{
    fs,
    os::unix::fs::{FileExt, MetadataExt},
};

fn succeeds(line: &str) {
    let output = flashbed(line);
    assert!(output.status.success(), "{line}: {output:?}");
}

#[test]
fn a_plain_file_comes_back_from_each_ftl() {
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(1));
    let mut bytes = vec![0; 8 << 20];
    for start in [0, 70_000, 3 << 20, (8 << 20) - 9000] {
        random.fill(&mut bytes[start..][..9000]);
    }
    let (plain, back) = (folder.write("plain", &bytes), folder.path("back"));
    for ftl in [
        "page", "hybrid", "dftl", "nameless", "fsdv", "muninn", "zoned",
    ] {
        for page in ["2k", "16k"]
            .into_iter()
            .filter(|&page| ftl != "muninn" || page != "2k")
        {
            let image = folder.path(&format!("{ftl}{page}.img"));
            succeeds(&format!("import {plain} {image} --ftl {ftl} --set planes=2 --set pages_per_block=8 --set page_size={page}"));
            succeeds(&format!("export {image} {back}"));
            assert!(fs::read(&back).unwrap() == bytes, "{ftl} {page}");
        }
    }
}

#[test]
fn holes_take_neither_time_nor_room_and_an_odd_end_is_padded() {
    let folder = Folder::new();
    let (plain, image, back) = (
        folder.write("plain", ""),
        folder.path("a.img"),
        folder.path("back"),
    );
    let file = fs::File::options().write(true).open(&plain).unwrap();
    file.write_all_at(b"end", (1 << 40) - 100).unwrap();
    succeeds(&format!(
        "import {plain} {image} --set bit_flips_ppm=1000000"
    ));
    assert_eq!(
        json(&format!("stats {image}"))["settings"]["capacity"],
        1u64 << 40
    );
    succeeds(&format!("export {image} {back}"));
    let (file, mut last) = (fs::File::open(&back).unwrap(), [1; 4096]);
    file.read_exact_at(&mut last, (1 << 40) - 4096).unwrap();
    assert_eq!(last, *[&[0; 3996][..], b"end", &[0; 97]].concat());
    assert!(file.metadata().unwrap().blocks() < 1000);
}

#[test]
fn what_cannot_be_converted_is_refused_and_no_file_is_lost() {
    let folder = Folder::new();
    let (plain, image, other) = (
        folder.write("plain", vec![1; 8 << 20]),
        folder.path("a.img"),
        folder.path("other"),
    );
    refused(
        &format!("import {plain} {image} --capacity 4m"),
        "raise --capacity",
    );
    refused(
        &format!("import {plain} {image} --ftl object"),
        "has no logical blocks",
    );
    refused(
        &format!("import {plain} {image} --set store_data=0"),
        "keeps no data",
    );
    refused(
        &format!("import {} {image}", folder.write("empty", "")),
        "is empty",
    );
    refused(&format!("import {plain} {plain}"), "exists already");
    refused(&format!("export {plain} {other}"), "not a flashbed image");
    succeeds(&format!("import {plain} {image}"));
    refused(&format!("import {image} {other}"), "is an image already");
    refused(
        &format!("export {image} {image}"),
        "would write over the image",
    );
    refused(&format!("export {image} /dev/null"), "not a regular file");
    assert!(fs::metadata(other).is_err());
}
