// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed object`, `kv` and `tasklet`, on images.

use crate::{command, json, refused, text, Folder};
use std::{fs::File, process::Output};

fn with_input(folder: &Folder, line: &str, input: impl AsRef<[u8]>) -> Output {
    command(line)
        .stdin(File::open(folder.write("input", input)).unwrap())
        .output()
        .unwrap()
}

#[track_caller]
fn feed(folder: &Folder, line: &str, input: impl AsRef<[u8]>) -> String {
    let output = with_input(folder, line, input);
    assert!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn refuses(folder: &Folder, line: &str, input: impl AsRef<[u8]>, words: &str) {
    let output = with_input(folder, line, input);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains(words),
        "{line}: {message}"
    );
}

#[test]
fn objects_are_put_got_listed_and_deleted() {
    let (folder, long) = (Folder::new(), "0123456".repeat(400_000));
    let (drive, big) = (
        folder.path("drive.img"),
        "0xffffffffffffffffffffffffffffffff",
    );
    for (id, data) in [("1", &long[..]), (big, ""), ("3", &long), ("3", "short")] {
        feed(&folder, &format!("object put {drive} {id}"), data);
        assert!(text(&format!("object get {drive} {id}")) == data);
    }
    feed(
        &folder,
        &format!("object put {drive} 3 --attributes"),
        "red",
    );
    assert_eq!(text(&format!("object get {drive} 3 --attributes")), "red");
    assert_eq!(
        json(&format!("object list {drive}"))[2]["id"],
        u128::MAX.to_string()
    );
    assert_eq!(
        text(&format!("object list {drive} 2 --mask 0x6")),
        "ID   BYTES\n3    5\n"
    );
    text(&format!("object scrub {drive} 1"));
    text(&format!("object delete {drive} 1"));
    refused(&format!("object get {drive} 1"), "there is no object 1");
    refused(&format!("object get {drive} {big}f"), "up to 128 bits");
    refused(
        &format!("kv get {drive} k"),
        "has ftl=object, and this takes ftl=muninn",
    );
    refused(
        &format!("object list {}", folder.path("none")),
        "cannot read",
    );
    refuses(
        &folder,
        &format!("object put {drive} 3 --attributes"),
        [0; 257],
        "at most 256 bytes",
    );
    let other = folder.write("notes", "mine");
    refuses(
        &folder,
        &format!("object put {other} 1"),
        "",
        "not a flashbed image",
    );
    assert_eq!(folder.read("notes"), "mine");
}

#[test]
fn keys_go_back_to_a_snapshot() {
    let folder = Folder::new();
    let drive = folder.path("drive.img");
    let kv = |words: &str| text(&format!("kv {}", words.replace('@', &drive)));
    feed(&folder, &format!("kv put {drive} k"), "one");
    let version = kv("snapshot @");
    feed(&folder, &format!("kv put {drive} k"), "two");
    assert_eq!(
        [
            kv("get @ k"),
            kv(&format!("get @ k --version {version}")),
            kv("get @ k --back 1")
        ],
        ["two", "one", "one"]
    );
    kv("delete @ k");
    refused(
        &format!("kv get {drive} k"),
        "there is no value of the key \"k\"",
    );
    kv("undo @ k");
    kv("merge @");
    assert_eq!([kv("get @ k"), kv("snapshots @")], ["two", &version]);
    kv(&format!("rollback @ {version}"));
    kv(&format!("drop @ {version}"));
    assert_eq!(kv("get @ k"), "one");
    refused(
        &format!("kv get {drive} k --version {version}"),
        "not that of a snapshot",
    );
    refused(
        &format!("kv get {drive} {}", "k".repeat(49)),
        "1 to 48 bytes",
    );
    refuses(
        &folder,
        &format!("kv put {drive} k"),
        [0; 4097],
        "over 4096 bytes",
    );
}

#[test]
fn a_muninn_image_of_format_1_opens() {
    let drive = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/images/format-1-muninn.img"
    );
    let get = |words: &str| text(&format!("kv get {drive} {words}"));
    assert_eq!(
        [
            get("key"),
            get("key --back 1"),
            get("key --version 2"),
            get("gone --back 1"),
            get("long")
        ],
        ["new", "old", "old", "x", &"x".repeat(4096)]
    );
}

#[test]
fn an_image_is_created_with_any_settings_and_shows_its_wear() {
    let folder = Folder::new();
    let [drive, copy] = ["a.img", "b.img"].map(|name| folder.path(name));
    let made = json(&format!("create {drive} --ftl nvram --capacity 1m --set endurance=20 --set nvram_variance_percent=0"));
    assert!(made["path"] == drive && made["settings"]["endurance"] == 20);
    let data = "x".repeat(512 << 10);
    (0..4).for_each(|_| drop(feed(&folder, &format!("object put {drive} 1"), &data)));
    // Half of the lines have had a fifth of their writes.
    assert!(text(&format!("stats {drive}")).contains("good, 10% used"));

    refused(&format!("create {drive}"), "exists already");
    refused(
        &format!("create {copy} --image {drive} --set nvram_levelling=start-gap"),
        "nvram_levelling",
    );
    refused(&format!("stats {drive} --watch"), "take devices");
    text(&format!("create {copy} --image {drive} --set endurance=40"));
    assert!(text(&format!("stats {copy}")).contains("good, 5% used"));
    assert!(text(&format!("object get {copy} 1")) == data);
}

#[test]
fn an_nvram_image_of_format_1_opens() {
    let drive = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/images/format-1-nvram.img"
    );
    assert_eq!(
        text(&format!("object list {drive}")),
        "ID   BYTES\n1    3\n3    1000\n"
    );
    let get = |words: &str| text(&format!("object get {drive} {words}"));
    assert_eq!(
        [get("1"), get("1 --attributes"), get("3")],
        ["new", "red", &"x".repeat(1000)]
    );
    assert_eq!(
        json(&format!("stats {drive}"))["objects"]["free_bytes"],
        (1 << 20) - 4096 - 6 * 256
    );
}

#[test]
fn a_tasklet_is_a_streaming_mapper() {
    let folder = Folder::new();
    let [a, b] = ["a.img", "b.img"].map(|name| folder.path(name));
    for (drive, id, byte) in [(&a, 1, 0x20), (&a, 2, 0x20), (&b, 1, 0x41)] {
        feed(&folder, &format!("object put {drive} {id}"), [byte; 320]);
    }
    let lines = format!("{a}\t1\n17\t{b}\t0x1\n{a}\t2\n");
    let saved = format!("\u{feff}\r\n{}\r\n", lines.replace('\n', "\r\n"));
    for input in [
        lines.into_bytes(),
        saved.clone().into_bytes(),
        saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        assert_eq!(
            feed(&folder, "tasklet analyser -p 32,1", input),
            "1,32\t20\n2,65\t10\n"
        );
    }
    let counters = with_input(
        &folder,
        &format!("tasklet filter --image {b} -p 32,4,0x41414141,512"),
        "1\n",
    );
    assert!(
        counters.stdout == b"0\t1\n"
            && String::from_utf8_lossy(&counters.stderr)
                .contains("reporter:counter:flashbed,dram_accesses,1\n")
    );
    assert_eq!(
        json(&format!("tasklet analyser --image {a} -p 64 --on-host 1 2"))[0]["results"],
        "1\t10\n"
    );

    refuses(
        &folder,
        "tasklet analyser",
        "drive\tinput\n",
        "line 1 of standard input has \"input\"",
    );
    refused(
        &format!("tasklet analyser --image {a} -p 32 9"),
        "cannot read the object 9",
    );
    refused(
        &format!(
            "tasklet {} --image {a} 1",
            folder.write("bad.wat", "(module (fun))")
        ),
        "the tasklet is malformed",
    );
}
