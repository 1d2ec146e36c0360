// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Settings and counters by topic, and only those that matter.

use crate::{json, text, Folder};

fn has_row(table: &str, name: &str) -> bool {
    table
        .lines()
        .any(|line| line.split(' ').next() == Some(name))
}

#[test]
fn settings_shows_those_of_the_ftl_and_its_policies() {
    for (options, shown, hidden) in [
        ("", "slc_cache", "log_percent"),
        ("--ftl adapt", "adapt_history", "waftl_hot_writes"),
        ("--ftl bast", "log_percent", "gc"),
        (
            "--ftl hybrid --set wear_leveling=owl",
            "owl_table",
            "bet_threshold",
        ),
        ("--ftl nvram", "gap_interval", "erase_us"),
    ] {
        let table = text(&format!("settings {options}"));
        assert!(
            has_row(&table, shown) && !has_row(&table, hidden),
            "{table}"
        );
        assert!(table.starts_with("The drive:\n") && !table.contains("No effect"));
        assert!(has_row(&text(&format!("settings --all {options}")), hidden));
        assert!(!json(&format!("settings {options}"))[hidden].is_null());
    }
}

#[test]
fn a_given_setting_without_effect_is_shown_as_such() {
    let table = text("settings --set muninn_rows=3");
    let row = table.lines().find(|line| line.starts_with("muninn_rows"));
    assert!(row.unwrap().contains("No effect on this drive"));
}

#[test]
fn stats_shows_the_counters_of_the_ftl() {
    let folder = Folder::new();
    let image = folder.path("hybrid.img");
    text(&format!("run --ftl hybrid --capacity 4m --save {image}"));
    let table = text(&format!("stats --counters {image}"));
    assert!(
        table.contains("\nLog blocks and merges:\nmerges_switch "),
        "{table}"
    );
    assert!(has_row(&table, "wear_max") && !has_row(&table, "kv_snapshots"));
}
