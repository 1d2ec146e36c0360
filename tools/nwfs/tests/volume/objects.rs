// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The back end for objects, against the one for blocks.

use crate::{entries, errno, format, pattern};
use fastrand::Rng;
use flashbed_client::{
    Channel, Command, Completion, Control, EmulatedChannel, Emulator, Info, Objects, Pattern,
    Subscription, Upcall,
};
use nwfs::{Access, Changes, Files, InodeNumber, NewFile, ObjectVolume, Options, Rename, ROOT};
use std::{
    collections::BTreeMap,
    io::{self, Read},
    time::Duration,
};

/// By path: mode, links and data.
type Tree = BTreeMap<String, (u32, u32, Vec<u8>)>;

fn drive(ftl: &str) -> Emulator {
    Emulator::with_settings(&format!("ftl={ftl} capacity=4m planes=2 pages_per_block=8")).unwrap()
}

fn make(device: &Emulator) -> ObjectVolume {
    ObjectVolume::make(device.channel(), &Options::default()).unwrap()
}

fn walk(volume: &mut impl Files, directory: InodeNumber, path: &str, tree: &mut Tree) {
    for entry in entries(volume, directory) {
        let (file, path) = (
            volume.attributes(entry.inode).unwrap(),
            format!("{path}/{}", String::from_utf8_lossy(&entry.name)),
        );
        let data = match entry.file_type {
            libc::S_IFREG => volume.read(entry.inode, 0, usize::MAX).unwrap(),
            libc::S_IFLNK => volume.read_link(entry.inode).unwrap(),
            _ => {
                assert_eq!(
                    volume.read_directory(entry.inode, 1).unwrap()[0].inode,
                    directory
                );
                walk(volume, entry.inode, &path, tree);
                Vec::new()
            }
        };
        tree.insert(path, (file.mode, file.links, data));
    }
}

fn tree(volume: &mut impl Files) -> Tree {
    let mut tree = Tree::new();
    walk(volume, ROOT, "", &mut tree);
    tree
}

/// One random operation. Returns its errno.
fn step(volume: &mut impl Files, seed: u64) -> i32 {
    let mut rng = Rng::with_seed(seed);
    let [from, to] = [(); 2].map(|()| {
        let mut directory = ROOT;
        for _ in 0..rng.u8(..3) {
            let found = volume
                .lookup(directory, &[rng.u8(b'a'..b'd')])
                .ok()
                .filter(|file| file.mode & libc::S_IFMT == libc::S_IFDIR);
            directory = found.map_or(directory, |file| file.inode);
        }
        (directory, [rng.u8(b'a'..b'f')])
    });
    let (from, to) = ((from.0, &from.1[..]), (to.0, &to.1[..]));
    let file = volume.lookup(from.0, from.1).ok();
    let regular = file
        .filter(|file| file.mode & libc::S_IFMT == libc::S_IFREG)
        .map(|file| file.inode);
    let outcome = match (rng.u8(..16), regular) {
        (0, _) => volume
            .create(from.0, from.1, NewFile::directory(0o2750))
            .map(drop),
        (1, _) => volume
            .symlink(from.0, from.1, to.1, NewFile::regular(0))
            .map(drop),
        (2 | 3, _) => volume.unlink(from.0, from.1),
        (4, _) => volume.remove_directory(from.0, from.1),
        (5..=7, _) => volume.rename(
            from,
            to,
            [Rename::Replace, Rename::NoReplace, Rename::Exchange][rng.usize(..3)],
        ),
        (8, Some(file)) => volume.link(file, to.0, to.1).map(drop),
        (9, Some(file)) => {
            let mut changes = Changes::default();
            if rng.bool() {
                changes.size = Some(rng.u64(..9000))
            } else {
                changes.mode = Some(rng.u32(..0o1000))
            }
            volume.set_attributes(file, &changes).map(drop)
        }
        (_, Some(file)) => volume
            .write(file, rng.u64(..9000), &pattern(seed, rng.usize(1..9000)))
            .map(drop),
        _ => volume
            .create(from.0, from.1, NewFile::regular(0o644))
            .map(drop),
    };
    outcome.map_or_else(|error| error.errno(), |()| 0)
}

#[track_caller]
fn assert_sound(device: &Emulator) {
    assert_eq!(
        nwfs::fsck(device.channel(), Access::ReadOnly)
            .unwrap()
            .faults,
        [""; 0]
    );
}

#[test]
fn random_operations_end_as_they_do_on_blocks() {
    for ftl in ["object", "nvram"] {
        let device = drive(ftl);
        let (mut ours, mut theirs) = (make(&device), format(&drive("page capacity=16m")));
        for seed in 0..4000 {
            assert_eq!(step(&mut ours, seed), step(&mut theirs, seed), "{seed}");
            if seed % 500 == 499 {
                assert!(tree(&mut ours) == tree(&mut theirs));
                ours.unmount().unwrap();
                assert_sound(&device);
                ours = ObjectVolume::open(device.channel(), Access::ReadWrite).unwrap();
                assert!(tree(&mut ours) == tree(&mut theirs) && tree(&mut ours).len() > 2);
            }
        }
    }
}

/// A channel that fails after so many commands.
struct Dying(EmulatedChannel, u32);

impl Channel for Dying {
    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        self.1 = self
            .1
            .checked_sub(1)
            .ok_or(io::Error::from_raw_os_error(libc::EIO))?;
        self.0.execute(command)
    }

    fn info(&self) -> &Info {
        self.0.info()
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        self.0.submit(command)
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        self.0.reap(wait)
    }

    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()> {
        self.0.subscribe(subscription)
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        self.0.receive()
    }

    fn now(&self) -> Duration {
        self.0.now()
    }
}

/// The drive's own tests show that a cut takes it back to the end of a command.
#[test]
fn a_crash_after_any_command_leaves_each_operation_whole_or_undone() {
    let mut broken_off = 0;
    for commands in 0..600 {
        let (device, mut twin) = (drive("nvram"), make(&drive("nvram")));
        make(&device).unmount().unwrap();
        let mut possible = [Tree::new(), Tree::new()];
        if let Ok(mut volume) =
            ObjectVolume::open(Dying(device.channel(), commands), Access::ReadWrite)
        {
            let last = (0..)
                .find(|&seed| step(&mut volume, seed) == libc::EIO)
                .unwrap();
            (0..last).for_each(|seed| _ = step(&mut twin, seed));
            possible[0] = tree(&mut twin);
            step(&mut twin, last);
            possible[1] = tree(&mut twin);
        }
        assert_sound(&device);
        let mut volume = ObjectVolume::open(device.channel(), Access::ReadWrite).unwrap();
        let found = tree(&mut volume);
        assert!(possible.contains(&found), "{commands}");
        broken_off += u32::from(found != possible[0]);
        let inodes = volume.statistics().unwrap().inodes;
        assert_eq!(
            device
                .channel()
                .list_objects(Pattern::default())
                .unwrap()
                .len() as u64,
            inodes + 1
        );
    }
    assert!(broken_off > 20);
}

#[test]
fn what_is_synced_outlasts_a_cut_and_a_full_volume_can_be_emptied() {
    let device = drive("object");
    let mut volume = make(&device);
    let put = |volume: &mut ObjectVolume, index: u64| {
        let file = volume.create(ROOT, index.to_string().as_bytes(), NewFile::regular(0o644))?;
        volume.write(file.inode, 0, &pattern(index, 30_000))
    };
    let full = (0..)
        .map(|index| put(&mut volume, index))
        .find(Result::is_err)
        .unwrap();
    assert_eq!(errno(full), libc::ENOSPC);
    volume.sync().unwrap();
    let before = tree(&mut volume);
    device.control(Control::PowerCut(0)).unwrap();
    assert_eq!(errno(volume.unlink(ROOT, b"0")), libc::EIO);
    device.control(Control::PowerOn).unwrap();
    let mut volume = ObjectVolume::open(device.channel(), Access::ReadWrite).unwrap();
    assert!(tree(&mut volume) == before && before.len() > 90);
    before
        .keys()
        .for_each(|path| volume.unlink(ROOT, &path.as_bytes()[1..]).unwrap());
    put(&mut volume, 0).unwrap();
}

#[test]
fn damage_is_named_and_repaired() {
    let device = drive("object");
    let mut volume = make(&device);
    for name in [b"a", b"b"] {
        volume.create(ROOT, name, NewFile::regular(0o644)).unwrap();
    }
    volume.unmount().unwrap();
    let again = ObjectVolume::make(device.channel(), &Options::default());
    assert!(again.err().unwrap().to_string().contains("--force"));
    let last = device
        .channel()
        .list_objects(Pattern::default())
        .unwrap()
        .pop()
        .unwrap();
    device
        .channel()
        .set_object_attributes(last.id, b"nonsense")
        .unwrap();
    let refusal = ObjectVolume::open(device.channel(), Access::ReadWrite)
        .err()
        .unwrap();
    assert_eq!(
        refusal.to_string(),
        "the volume is damaged: inode 3 makes no sense"
    );
    assert_eq!(
        nwfs::fsck(device.channel(), Access::ReadWrite)
            .unwrap()
            .faults
            .len(),
        2
    );
    assert_sound(&device);
    assert!(
        tree(&mut ObjectVolume::open(device.channel(), Access::ReadOnly).unwrap())
            .keys()
            .eq(["/a"])
    );
}

#[test]
fn a_volume_of_format_1_opens() {
    let mut image = Vec::new();
    flate2::read::GzDecoder::new(&include_bytes!("../samples/format-1-object.img.gz")[..])
        .read_to_end(&mut image)
        .unwrap();
    let device = Emulator::from_image(&image).unwrap();
    assert_sound(&device);
    let expected = [
        ("/d", (0o40755, 2, Vec::new())),
        ("/d/file", (0o100644, 2, b"0123456789".repeat(1000))),
        ("/link", (0o120777, 1, b"d/file".to_vec())),
        ("/same", (0o100644, 2, b"0123456789".repeat(1000))),
    ];
    let found = tree(&mut ObjectVolume::open(device.channel(), Access::ReadWrite).unwrap());
    assert!(found == Tree::from(expected.map(|(path, file)| (path.into(), file))));
}
