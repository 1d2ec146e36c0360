// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `flashbed` command, as far as it goes without the module.

mod algorithms;
mod blocks;
mod calibrate;
mod capacity;
mod dump;
mod figures;
mod help;
mod images;
mod ineffective;
mod jobs;
mod latency_log;
mod long_discards;
mod manual;
mod memory;
mod modern;
mod mqsim;
mod overwriting;
mod probe;
mod profiles;
mod queue;
mod rate;
mod recording;
mod replay;
mod reproduce;
mod run;
mod split;
mod steady;
mod stores;
mod sweep;
mod topics;
mod validate;

use serde_json::Value;
use std::process::{Command, Output};

fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flashbed"));
    command.args(line.split_whitespace());
    command
}

fn flashbed(line: &str) -> Output {
    command(line).output().unwrap()
}

/// The JSON of a command that succeeds, and what it said on standard error.
fn json_and_notes(line: &str) -> (Value, String) {
    let output = flashbed(&format!("{line} --json"));
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{line}: {notes}");
    (serde_json::from_slice(&output.stdout).unwrap(), notes)
}

/// A folder of a test's own files.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }
}

/// The output of a command that has nothing to remark, but that it was as short as tests are.
fn text(line: &str) -> String {
    let output = flashbed(line);
    let notes = String::from_utf8_lossy(&output.stderr);
    let is_expected = |note: &str| note.contains("too short for sustained figures");
    assert!(notes.lines().all(is_expected), "{line}: {notes}");
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

fn json(line: &str) -> Value {
    serde_json::from_str(&text(&format!("{line} --json"))).unwrap()
}

#[track_caller]
fn number(report: &Value, pointer: &str) -> f64 {
    report.pointer(pointer).and_then(Value::as_f64).unwrap()
}

/// Checks that `found` is within `percent` of `expected`.
#[track_caller]
fn near(found: f64, expected: f64, percent: f64) {
    let error = 100.0 * (found / expected - 1.0).abs();
    assert!(error <= percent, "{found}, not {expected}");
}

/// Checks that the command fails cleanly, and says `words`.
#[track_caller]
fn refused(line: &str, words: &str) {
    let output = flashbed(line);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
        "{line}: {message}"
    );
    assert!(message.contains(words), "{line}: {message}");
}
