// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `nwfs mkfs` and `nwfs fsck` on files, and the volumes of earlier releases.

use crate::*;
use flashbed_client::PlainChannel;
use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
    process::Command,
};

/// Returns the exit code, and all that it printed.
fn nwfs(arguments: &str, device: &Path) -> (i32, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_nwfs"))
        .args(arguments.split_whitespace())
        .arg(device)
        .output()
        .unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

#[track_caller]
fn expect(arguments: &str, device: &Path, code: i32, words: &str) {
    let (found, text) = nwfs(arguments, device);
    assert!(found == code && text.contains(words), "{found}: {text}");
}

fn image(bytes: u64) -> tempfile::NamedTempFile {
    let image = tempfile::NamedTempFile::new().unwrap();
    image.as_file().set_len(bytes).unwrap();
    image
}

#[test]
fn the_log_of_a_mount_is_not_its_volume() {
    let image = image(4 << 20);
    let path = image.path();
    let arguments = format!("mount {0} --log {0}", path.display());
    expect(&arguments, "none".as_ref(), 1, "--log would write over");
}

#[test]
fn fsck_exits_as_fsck_does() {
    let image = image(4 << 20);
    let path = image.path();
    expect("fsck", path, 8, "no nwfs volume");
    expect("fsck", &path.with_extension("none"), 8, "No such file");
    expect("fsck --wrong", path, 16, "--wrong");
    expect("mkfs", path, 0, "ext2 placement");
    expect("fsck -n", path, 0, "clean");
    // The first bitmap.
    image
        .as_file()
        .write_all_at(b"damage", 132 * 4096 + 100)
        .unwrap();
    let before = fs::read(path).unwrap();
    expect("fsck", path, 4, "--repair");
    assert!(fs::read(path).unwrap() == before);
    expect("fsck -y", path, 1, "repaired");
    let report: serde_json::Value = serde_json::from_str(&nwfs("fsck --json", path).1).unwrap();
    assert_eq!(
        (&report["faults"], &report["inodes"]),
        (&serde_json::json!([]), &1.into())
    );
    image.as_file().write_all_at(b"damage", 100).unwrap();
    expect("fsck -y", path, 4, "superblock");
}

#[test]
fn mkfs_names_what_is_in_its_way() {
    expect("mkfs", image(1000).path(), 1, "from 1 MiB to 16 TiB");
    expect(
        "mkfs",
        Path::new("/"),
        1,
        "neither a block device nor a file",
    );
    let image = image(4 << 20);
    expect("mkfs --placement nameless", image.path(), 1, "ftl=nameless");
    image.as_file().write_all_at(b"_BHRfS_M", 65_600).unwrap();
    expect("mkfs", image.path(), 1, "Btrfs");
    expect("mkfs --force", image.path(), 0, "MiB free");
    assert!(!fs::read(image.path())
        .unwrap()
        .windows(8)
        .any(|bytes| bytes == b"_BHRfS_M"));
    expect("mkfs", image.path(), 1, "--force");
}

#[test]
fn a_command_waits_for_a_daemon_that_is_finishing() {
    let image = image(4 << 20);
    let claim = nwfs::Claim::new(image.path(), Access::ReadWrite).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| expect("fsck", image.path(), 0, "clean; 2 inodes"));
        std::thread::sleep(std::time::Duration::from_millis(300));
        let mut volume = nwfs::mkfs(claim.channel().unwrap(), &Options::default()).unwrap();
        put(&mut volume, "file", b"data");
        volume.unmount().unwrap();
        drop(claim);
    });
}

/// The tree of `forge::sample`, half of it in the journal.
fn check_sample(channel: impl flashbed_client::Channel + Send + 'static) {
    let mut volume = Volume::open(channel, Access::ReadWrite).unwrap();
    for name in [b"a", b"b"] {
        let directory = volume.lookup(ROOT, name).unwrap().inode;
        let [hard, soft] = [b"hard", b"soft"].map(|name| volume.lookup(directory, name).unwrap());
        assert_eq!(
            (hard.mode, hard.links, hard.size),
            (libc::S_IFREG | 0o644, 2, 301 * 4096)
        );
        assert_eq!(volume.read(hard.inode, 300 * 4096 - 1, 2).unwrap(), b"\0x");
        assert_eq!(volume.read(hard.inode, 2 * 4096 - 1, 2).unwrap(), b"x\0");
        assert_eq!(volume.read_link(soft.inode).unwrap(), b"inner/file");
    }
    volume.unmount().unwrap();
}

fn unpacked(name: &str) -> Vec<u8> {
    let (path, mut bytes) = (
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/samples")
            .join(name),
        Vec::new(),
    );
    std::io::copy(
        &mut flate2::read::GzDecoder::new(File::open(path).unwrap()),
        &mut bytes,
    )
    .unwrap();
    bytes
}

#[test]
fn a_volume_of_format_1_opens_whole() {
    let image = image(0);
    fs::write(image.path(), unpacked("format-1-ext2.gz")).unwrap();
    check_sample(PlainChannel::new(image.reopen().unwrap()).unwrap());
    expect("fsck", image.path(), 0, "clean; 11 inodes");

    for name in ["format-1-nameless.img.gz", "format-1-fsdv.img.gz"] {
        let device = Emulator::from_image(&unpacked(name)[..]).unwrap();
        assert!(mount(&device).usage().named_blocks > 0);
        check_sample(device.channel());
        finish(mount(&device), &device);
    }
}
