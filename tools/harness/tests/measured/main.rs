// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Files of measurements. The selftest `calibrate_guards_a_device` measures devices.

mod fio;
mod table;

use flashbed_harness::measured::{measure, Measurements, Measuring, Reading, MAX_FILE_BYTES};

fn read(text: &str) -> Reading {
    Reading::new("in", text.as_bytes()).unwrap_or_else(|error| panic!("{error:#}\n{text}"))
}

#[track_caller]
fn assert_refused(text: &str, words: &str) {
    let error = format!("{:#}", Measurements::parse(text).expect_err(text));
    assert!(error.contains(words), "{error}");
}

#[track_caller]
fn assert_warns(text: &str, words: &str) {
    let warnings = read(text).warnings;
    assert!(
        warnings.iter().any(|warning| warning.contains(words)),
        "{warnings:?}"
    );
}

#[test]
fn a_file_over_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(MAX_FILE_BYTES as u64 + 1).unwrap();
    let error = Measurements::read(file.path()).unwrap_err();
    assert!(error.to_string().contains("at most 32MiB"), "{error}");
}

#[test]
fn what_is_neither_format_is_refused() {
    assert_refused("", "neither fio's JSON");
    assert_refused(
        "fio-3.39\n  read: IOPS=12.8k, BW=50.1MiB/s\n",
        "--output-format=json",
    );
    assert_refused("PK\x03\x04\0\0\x08", "is not text");
    assert_refused("{\"name\": 1}", "not a report of fio's");
}

#[test]
fn a_file_is_not_measured_as_a_device() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), "precious").unwrap();
    let mut options = Measuring::default();
    options.destroy_data = true;
    let error = measure(file.path(), &options).unwrap_err();
    assert!(
        format!("{error:#}").contains("not a block device"),
        "{error:#}"
    );
    assert_eq!(std::fs::read(file.path()).unwrap(), b"precious");
}
