// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The manual's tables of settings and counters are those of the code, and its links lead somewhere.

use flashbed_ftl::{
    ftls,
    settings::{Key, Settings, Topic},
    stats::Stat,
};
use std::path::{Path, PathBuf};

fn read(path: &str) -> String {
    std::fs::read_to_string(format!("{}/../../{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The drives that `topic` matters to.
fn users(topic: Topic) -> String {
    let (ftls, policies): (Vec<_>, Vec<_>) = topic.users().partition(|&(key, _)| key == Key::Ftl);
    let (with, without): (Vec<&str>, Vec<&str>) = ftls::NAMES
        .iter()
        .partition(|&&name| ftls.contains(&(Key::Ftl, name)));
    match policies[..] {
        [(key, name)] => format!("`{}={name}`", key.name()),
        _ if without.is_empty() => "all".into(),
        _ if without.len() < with.len() => format!("all but {}", without.join(", ")),
        _ => with.join(", "),
    }
}

/// The page has a table for each heading, with the cells of `rows` before and after the column "For".
#[track_caller]
fn has_tables(page: &str, header: &str, rows: &[(Topic, String, &str)]) {
    let rule = "|---".repeat(header.matches('|').count() - 1);
    let table = |title| {
        let own = rows.iter().filter(|(topic, ..)| topic.title() == title);
        let own = String::from_iter(own.map(|(topic, cells, meaning)| {
            format!("| {cells} | {} | {meaning} |\n", users(*topic))
        }));
        (!own.is_empty()).then(|| format!("### {title}\n\n{header}\n{rule}|\n{own}\n"))
    };
    let tables = String::from_iter(Topic::titles().filter_map(table));
    assert!(
        read(&format!("Documentation/reference/{page}")).contains(&tables),
        "{page} should have:\n{tables}"
    );
}

#[test]
fn settings_page_is_current() {
    let defaults = Settings::default();
    let row = |&key: &Key| {
        let names = [&[key.name()], key.aliases()].concat().join("` or `");
        (
            key.topic(),
            format!("`{names}` | {} | {}", defaults.value(key), key.kind()),
            key.meaning(),
        )
    };
    let header = "| Setting | Default | Values | For | Meaning |";
    has_tables(
        "settings.md",
        header,
        &Vec::from_iter(Key::ALL.iter().map(row)),
    );
}

#[test]
fn counters_page_is_current() {
    let row = |&stat: &Stat| {
        let kind = if stat.is_counter() {
            "counter"
        } else {
            "level"
        };
        (
            stat.topic(),
            format!("`{}` | {kind}", stat.name()),
            stat.meaning(),
        )
    };
    let header = "| File | Kind | For | Meaning |";
    has_tables(
        "counters.md",
        header,
        &Vec::from_iter(Stat::ALL.iter().map(row)),
    );
}

#[test]
fn adding_an_ftl_quotes_the_sample() {
    let (page, sample) = (
        read("Documentation/changing/adding-an-ftl.md"),
        read("samples/extension/sample.rs"),
    );
    let quotes = Vec::from_iter(
        page.split("```rust\n")
            .skip(1)
            .map(|rest| rest.split_once("```").unwrap().0),
    );
    assert!(!quotes.is_empty() && quotes.iter().all(|quote| sample.contains(quote)));
}

#[test]
fn the_crash_tutorial_quotes_its_journal() {
    let (page, sample) = (
        read("Documentation/testing/crash-bugs.md"),
        read("samples/journal.sh"),
    );
    let (quoting, _) = page.split_once("## Finding it").unwrap();
    let quotes = Vec::from_iter(
        quoting
            .split("```sh\n")
            .skip(1)
            .map(|rest| rest.split_once("```").unwrap().0),
    );
    assert!(quotes.len() == 3 && quotes.iter().all(|quote| sample.contains(quote)));
}

#[test]
fn the_tutorial_shows_the_code_that_is_built() {
    let page = read("Documentation/changing/adding-a-command.md");
    for path in [
        "tools/client/examples/append.rs",
        "ftl/src/drive/commands/mapped.rs",
    ] {
        let source = read(path);
        assert!(
            page.contains(source.split_once("\n\n").unwrap().1),
            "the tutorial's copy of {path} differs"
        );
    }
    let sample = read("samples/extension/sample.rs");
    assert!(page.contains(sample.rsplit("\n\n").next().unwrap()));
    let fill = read("samples/fill.c");
    assert!(read("Documentation/reference/nvme.md").contains(fill.split_once("\"\n\n").unwrap().1));
}

fn pages_under(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_under(&path));
        } else if path.extension().is_some_and(|ending| ending == "md") {
            pages.push(path);
        }
    }
    pages
}

/// A page without its blocks of code.
fn prose(page: &Path) -> String {
    let text = std::fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// Whether a heading of `page` has that anchor, as GitHub makes them.
fn has_anchor(page: &Path, anchor: &str) -> bool {
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    let text = prose(page).to_lowercase();
    let mut headings = text.lines().filter(|line| line.starts_with('#'));
    headings.any(|heading| {
        let words = heading.trim_start_matches(['#', ' ']).replace(' ', "-");
        words.chars().filter(is_kept).eq(anchor.chars())
    })
}

#[test]
fn every_link_and_anchor_resolves() {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut pages = pages_under(&checkout.join("Documentation"));
    pages.push(checkout.join("README.md"));
    let mut broken = Vec::new();
    for page in pages {
        for rest in prose(&page).split("](").skip(1) {
            let link = rest.split_once(')').unwrap().0;
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match path {
                "" => page.clone(),
                _ => page.with_file_name(path),
            };
            let resolves = target.exists() && (anchor.is_empty() || has_anchor(&target, anchor));
            if !resolves && !link.contains("://") {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}
