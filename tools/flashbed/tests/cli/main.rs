// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `flashbed` command, as far as it goes without the module.

mod figures;
mod manual;
mod profiles;
mod run;

use serde_json::Value;
use std::process::{Command, Output};

fn flashbed(line: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_flashbed"))
        .args(line.split_whitespace())
        .output()
        .unwrap()
}

fn text(line: &str) -> String {
    let output = flashbed(line);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{line}");
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

fn json(line: &str) -> Value {
    serde_json::from_str(&text(&format!("{line} --json"))).unwrap()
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
