// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed --help`, and the man pages and completions from the same definition.

use crate::{text, Folder};

#[test]
fn every_subcommand_stands_in_exactly_one_group() {
    let share = Folder::new();
    text(&format!("--write-manual {}", share.path("")));
    // The completions come from clap's own list of the subcommands.
    let completions = share.read("fish/vendor_completions.d/flashbed.fish");
    let mut defined = Vec::from_iter(completions.lines().filter_map(|line| {
        let (_, rest) = line.split_once(r#"needs_command" -f -a ""#)?;
        rest.split('"').next()
    }));

    let help = text("--help");
    let (groups, _) = help.split_once("Options:").unwrap();
    let mut listed = Vec::from_iter(
        groups
            .lines()
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next()),
    );
    defined.sort_unstable();
    listed.sort_unstable();
    assert!(defined.contains(&"power-cut"), "{completions}");
    assert_eq!(listed, defined);
    for name in defined.into_iter().filter(|&name| name != "help") {
        assert!(share
            .read(&format!("man/man1/flashbed-{name}.1"))
            .contains(".SH SYNOPSIS"));
    }
}
