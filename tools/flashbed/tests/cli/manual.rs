// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The manual's tables of settings and counters are those of the code.

use flashbed_ftl::{
    settings::{Key, Settings},
    stats::Stat,
};

#[track_caller]
fn has_table(page: &str, rows: impl Iterator<Item = String>) {
    let path = format!("{}/../../Documentation/{page}", env!("CARGO_MANIFEST_DIR"));
    let table = format!("---|\n{}\n", String::from_iter(rows));
    assert!(
        std::fs::read_to_string(path).unwrap().contains(&table),
        "{page} should have:\n{table}"
    );
}

#[test]
fn settings_page_is_current() {
    let defaults = Settings::default();
    let row = |&key: &Key| {
        format!(
            "| `{}` | {} | {} | {} |\n",
            key.name(),
            defaults.value(key),
            key.kind(),
            key.meaning()
        )
    };
    has_table("settings.md", Key::ALL.iter().map(row));
}

#[test]
fn counters_page_is_current() {
    let row = |&stat: &Stat| {
        let kind = if stat.is_counter() {
            "counter"
        } else {
            "level"
        };
        format!("| `{}` | {kind} | {} |\n", stat.name(), stat.meaning())
    };
    has_table("counters.md", Stat::ALL.iter().map(row));
}

#[test]
fn the_tutorial_shows_the_code_that_is_built() {
    let read = |path: &str| {
        std::fs::read_to_string(format!("{}/../../{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let page = read("Documentation/adding-a-command.md");
    for path in [
        "tools/client/examples/fill.rs",
        "samples/fill.c",
        "ftl/src/drive/commands/mapped.rs",
    ] {
        let source = read(path);
        assert!(
            page.contains(source.split_once("\n\n").unwrap().1),
            "the tutorial's copy of {path} differs"
        );
    }
}
