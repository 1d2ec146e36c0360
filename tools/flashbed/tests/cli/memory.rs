// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The command under a limit of memory.

use crate::{json, number, replay::mixed, text, Folder};
use serde_json::Value;
use std::process::{Command, Output};

/// Runs `line` after `ulimit LIMIT`.
fn limited(limit: &str, line: &str) -> Output {
    Command::new("sh")
        .args(["-c", &format!("ulimit {limit} && exec \"$0\" {line}")])
        .arg(env!("CARGO_BIN_EXE_flashbed"))
        // The build's own, which makes any program take 64 MiB at its start.
        .env_remove("GLIBC_TUNABLES")
        .output()
        .unwrap()
}

#[track_caller]
fn succeeds(limit: &str, line: &str) -> Value {
    let output = limited(limit, &format!("{line} --json"));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{line}: {message}");
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Checks that it ends with status 1, says `words`, and names the limit.
#[track_caller]
fn runs_out(limit: &str, line: &str, words: &str) {
    let output = limited(limit, line);
    let message = String::from_utf8_lossy(&output.stderr);
    let (option, kibibytes) = limit.split_once(' ').unwrap();
    let named = format!("`ulimit {option}` limits this process's memory to {kibibytes}KiB");
    assert!(
        output.status.code() == Some(1) && message.contains(words) && message.contains(&named),
        "{line}: {message}"
    );
}

#[test]
fn the_default_ram_limit_is_most_of_what_the_process_may_take() {
    for limit in ["-v 1500000", "-d 1500000"] {
        let ram_limit = number(&succeeds(limit, "settings"), "/ram_limit");
        let share = ram_limit / (1_500_000.0 * 1024.0);
        assert!((0.7..0.75).contains(&share), "{limit}: {share}");
    }
}

#[test]
fn a_simulation_that_needs_too_much_names_the_limit() {
    let fill = "run --capacity 64g --rw write --bs 1m";
    for ftl in ["page", "nameless", "page,hybrid"] {
        runs_out("-d 40000", &format!("{fill} --ftl {ftl}"), "ram_limit");
    }
    runs_out("-v 100000", &format!("{fill} --verify"), "ram_limit");
    runs_out("-v 100000", &format!("{fill} --precondition"), "ram_limit");
}

#[test]
fn a_failed_allocation_is_no_abort() {
    let line = "run --capacity 64g --rw write --bs 1m --set ram_limit=1t";
    runs_out("-d 40000", line, "out of memory");
}

#[test]
fn drives_that_do_not_fit_side_by_side_run_one_after_the_other() {
    let fill = "run --capacity 4g --rw write --bs 1m --io-size 2g --verify";
    let alone = json(&format!("{fill} --ftl page"));
    // The default ram_limit is then enough for one, but not for two.
    let limit = format!("-d {:.0}", number(&alone, "/ram_bytes") / 1024.0 * 1.6);
    let both = succeeds(&limit, &format!("{fill} --ftl page,page"));
    assert_eq!([&both[0]["flash"], &both[1]["flash"]], [&alone["flash"]; 2]);
}

#[test]
fn a_sweep_merges_in_the_memory_of_a_point() {
    let folder = Folder::new();
    folder.write("trace.csv", mixed(30));
    let grid = |points| {
        let planes = vec![2; points];
        let text = format!("traces = 'trace.csv'\n[settings]\nplanes = {planes:?}\n");
        folder.write("grid.toml", text)
    };
    for (output, header) in [("out.csv", 1), ("out.jsonl", 0)] {
        // The points are all the same, so only the first has to run.
        text(&format!("sweep {} -o {}", grid(1), folder.path(output)));
        let line = format!("sweep {} -o {}", grid(1000), folder.path(output));
        assert_eq!(succeeds("-d 12000", &line)["points"], 1000);
        assert_eq!(folder.read(output).lines().count(), header + 1000);
    }
}
