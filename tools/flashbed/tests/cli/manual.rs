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
