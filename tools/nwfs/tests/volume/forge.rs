// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Damage that checksums do not show, and what must hold whatever it is. The fuzzer uses it too.

use flashbed_client::{Channel, Command, Emulator};
use nwfs::{Access, Error, InodeNumber, NewFile, Options, Rename, Volume, BLOCK, ROOT};

pub(crate) fn read_block(device: &Emulator, address: u64) -> Vec<u8> {
    let mut channel = device.channel();
    channel
        .run(Command::virtual_read(channel.info(), address, 1))
        .unwrap()
        .command
        .data
}

pub(crate) fn write_block(device: &Emulator, address: u64, block: Vec<u8>) {
    let mut channel = device.channel();
    channel
        .run(Command::virtual_write(channel.info(), address, block))
        .unwrap();
}

/// Changes a block, and makes its checksum right.
pub(crate) fn forge(device: &Emulator, address: u64, offset: usize, bytes: &[u8]) {
    let mut block = read_block(device, address);
    block[offset..]
        .iter_mut()
        .zip(bytes)
        .for_each(|(old, new)| *old = *new);
    let sum = crc32fast::hash(&[&read_block(device, 0)[24..32], &block[4..]].concat());
    block[..4].copy_from_slice(&sum.to_le_bytes());
    write_block(device, address, block);
}

/// The blocks of metadata, with their kinds.
pub(crate) fn metadata(device: &Emulator) -> Vec<(u64, u8)> {
    let kinds = (0..device.channel().info().logical_units)
        .map(|address| (address, read_block(device, address)[15]));
    kinds.filter(|(_, kind)| (1..=11).contains(kind)).collect()
}

/// A volume with every kind of block. If it `crashed`, half of that is in the journal.
pub(crate) fn sample(ftl: &str, crashed: bool) -> Emulator {
    let device =
        Emulator::with_settings(&format!("ftl={ftl} capacity=1m planes=2 pages_per_block=8"))
            .unwrap();
    let mut volume = nwfs::mkfs(device.channel(), &Options::default()).unwrap();
    for name in [b"a", b"b"] {
        let directory = volume
            .create(ROOT, name, NewFile::directory(0o755))
            .unwrap()
            .inode;
        let inner = volume
            .create(directory, b"inner", NewFile::directory(0o755))
            .unwrap()
            .inode;
        let file = volume
            .create(inner, b"file", NewFile::regular(0o644))
            .unwrap()
            .inode;
        for block in [0, 1, 21, 300] {
            volume
                .write(file, block * BLOCK as u64, &[b'x'; BLOCK])
                .unwrap();
        }
        volume.link(file, directory, b"hard").unwrap();
        volume
            .symlink(directory, b"soft", b"inner/file", NewFile::new(0))
            .unwrap();
        volume
            .create(directory, b"pipe", NewFile::new(libc::S_IFIFO))
            .unwrap();
        volume.sync().unwrap();
        if name == b"a" {
            volume.unmount().unwrap();
            volume = Volume::open(device.channel(), Access::ReadWrite).unwrap();
        }
    }
    if !crashed {
        volume.unmount().unwrap();
    }
    device
}

/// Reads and changes everything under `directory`, and collects what fails.
fn exercise(volume: &mut Volume, directory: InodeNumber, errors: &mut Vec<Error>) {
    let entries = volume
        .read_directory(directory, 2)
        .map_err(|error| errors.push(error));
    for name in entries
        .unwrap_or_default()
        .into_iter()
        .map(|entry| entry.name)
    {
        let mut one = || {
            let file = volume.lookup(directory, &name)?;
            match file.mode & libc::S_IFMT {
                libc::S_IFDIR => {
                    exercise(volume, file.inode, errors);
                    return volume.remove_directory(directory, &name);
                }
                libc::S_IFLNK => drop(volume.read_link(file.inode)?),
                libc::S_IFREG => {
                    volume.read(file.inode, 0, 2 << 20)?;
                    volume.write(file.inode, 4000, &[1; 2 * BLOCK])?;
                    volume.sync()?;
                    volume.truncate(file.inode, 5000)?;
                }
                _ => {}
            }
            volume.rename((directory, &name), (ROOT, b"moved away"), Rename::Replace)?;
            volume.unlink(ROOT, b"moved away")
        };
        let result = one();
        errors.extend(result.err());
    }
}

/// The sample that the low two bits of `choice` stand for.
pub(crate) fn chosen_sample(choice: u8) -> Emulator {
    sample(
        ["nameless", "page"][usize::from(choice & 1)],
        choice & 2 != 0,
    )
}

/// Each patch is 12 bytes: a block, an offset, a length and the new bytes.
/// tests/programs/fuzzed_volumes.c reads the same inputs.
fn damaged(input: &[u8]) -> Option<(Emulator, bool)> {
    let (&[choice], patches) = input.split_first_chunk()?;
    let device = chosen_sample(choice);
    let blocks = metadata(&device);
    for patch in patches.chunks_exact(12) {
        let offset = usize::from(u16::from_le_bytes([patch[1], patch[2]])) % BLOCK;
        forge(
            &device,
            blocks[usize::from(patch[0]) % blocks.len()].0,
            offset,
            &patch[4..][..=usize::from(patch[3] % 8)],
        );
    }
    Some((device, choice & 4 != 0))
}

/// Nothing panics or hangs. After a repair, a check finds nothing, and no operation finds damage.
pub(crate) fn survive(input: &[u8]) {
    let Some((device, mounts_first)) = damaged(input) else {
        return;
    };
    if let Some(Ok(mut volume)) =
        mounts_first.then(|| Volume::open(device.channel(), Access::ReadWrite))
    {
        exercise(&mut volume, ROOT, &mut Vec::new());
        drop(volume.unmount());
    }
    let Ok(checked) = nwfs::fsck(device.channel(), Access::ReadOnly) else {
        return;
    };
    assert_eq!(
        nwfs::fsck(device.channel(), Access::ReadWrite).unwrap(),
        checked
    );
    assert_eq!(
        nwfs::fsck(device.channel(), Access::ReadOnly)
            .unwrap()
            .faults,
        [""; 0],
        "after {checked:?}"
    );
    let (mut volume, mut errors) = (
        Volume::open(device.channel(), Access::ReadWrite).unwrap(),
        Vec::new(),
    );
    exercise(&mut volume, ROOT, &mut errors);
    assert!(
        errors
            .iter()
            .all(|error| matches!(error, Error::Refused(_))),
        "{errors:?} after {checked:?}"
    );
    volume.unmount().unwrap();
}
