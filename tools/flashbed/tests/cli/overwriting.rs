// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No output overwrites an input.

use crate::{command, refused, replay::mixed, text, Folder};
use flashbed_harness::files::Uses;
use std::{
    fs::{self, File},
    os::unix::fs::symlink,
};

#[test]
fn a_file_is_known_under_each_of_its_names() {
    let folder = Folder::new();
    let (input, path) = (folder.write("input", "data"), |name| folder.path(name));
    fs::create_dir(path("below")).unwrap();
    fs::hard_link(&input, path("hard")).unwrap();
    symlink("input", path("soft")).unwrap();
    symlink(".", path("here")).unwrap();
    symlink("new", path("dangling")).unwrap();
    let uses = || Uses::default().reads("--in", [&input]);

    for name in ["input", "./input", "below/../input", "here/soft", "hard"] {
        let refusal = uses().writes("--out", [path(name)]).check().unwrap_err();
        let expected = format!("--out would write over --in {input}; choose another file");
        assert_eq!(refusal.to_string(), expected);
        let update = uses().updates("--out", "--in");
        update.writes("--out", [path(name)]).check().unwrap();
    }
    let after_new = |name| {
        let first = uses().writes("--first", [path("new")]);
        first.writes("--second", [path(name)]).check()
    };
    for name in ["new", "below/../new", "here/new", "dangling"] {
        let refusal = after_new(name).unwrap_err().to_string();
        assert!(refusal.starts_with("--second would write over --first"));
    }
    after_new("below/new").unwrap();
    let nowhere = Uses::default().reads("--in", ["/dev/null"]);
    nowhere.writes("--out", ["/dev/null"; 2]).check().unwrap();
}

#[test]
fn a_sweep_spares_its_grid_and_the_files_that_it_names() {
    let folder = Folder::new();
    folder.write("trace.csv", mixed(30));
    folder.write("drive.toml", "planes = 2");
    let grid = "traces = 'trace.csv'\n[settings]\nprofile = 'drive.toml'\n";
    let sweep = format!("sweep {}", folder.write("grid.toml", grid));
    for (name, what) in [
        ("grid.toml", "the grid"),
        ("trace.csv", "the trace"),
        ("drive.toml", "the profile"),
    ] {
        let (path, before) = (folder.path(name), folder.read(name));
        // With this beside it, the file passes for an earlier sweep's output.
        fs::create_dir(format!("{path}.parts")).unwrap();
        for option in ["--output", "--slurm"] {
            let words = format!("{option} would write over {what}");
            refused(&format!("{sweep} {option} {path}"), &words);
        }
        assert_eq!(folder.read(name), before);
    }
    text(&sweep);
    let mut parts = fs::read_dir(folder.path("grid.csv.parts")).unwrap();
    let part = parts.next().unwrap().unwrap().path();
    for script in [part, folder.path("./grid.csv").into()] {
        let line = format!("{sweep} --slurm {}", script.display());
        refused(&line, "would write over");
    }
}

#[test]
fn an_image_is_spared_by_the_commands_that_read_it() {
    let folder = Folder::new();
    let image = folder.path("drive.img");
    text(&format!("create {image} --ftl object --capacity 64m"));
    let before = fs::read(&image).unwrap();
    let words = "--html would write over the image";
    refused(&format!("stats {image} --html {image}"), words);
    for line in [
        format!("stats {image}"),
        format!("object list {image}"),
        format!("tasklet analyser 1 --image {image}"),
    ] {
        let appending = File::options().append(true).open(&image).unwrap();
        let output = command(&line).stdout(appending).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        let words = "standard output would write over the image";
        assert!(message.contains(words), "{line}: {message}");
    }
    assert!(fs::read(&image).unwrap() == before);
}
