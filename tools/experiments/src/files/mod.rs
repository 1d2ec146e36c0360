// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The workloads that run nwfs on a simulated drive.

pub(crate) mod devirtualize;
pub(crate) mod postmark;
pub(crate) mod servers;
pub(crate) mod tree;

use anyhow::Result;
use flashbed_client::Emulator;
use nwfs::{Files, InodeNumber, NewFile, Options, Volume};
use std::ops::Range;

/// The drive stores no data, which works as long as the volume has all its metadata in its cache.
fn new_volume(ftl: &str, capacity: u64) -> Result<(Emulator, Volume)> {
    volume_on(&format!("ftl={ftl} capacity={capacity} store_data=0"))
}

fn volume_on(settings: &str) -> Result<(Emulator, Volume)> {
    let device = Emulator::with_settings(settings)?;
    let volume = nwfs::mkfs(device.channel(), &Options::default())?;
    Ok((device, volume))
}

fn make_directory(volume: &mut impl Files, parent: InodeNumber, name: &str) -> Result<InodeNumber> {
    let directory = volume.create(parent, name.as_bytes(), NewFile::directory(0o755))?;
    Ok(directory.inode)
}

pub(crate) fn make_file(
    volume: &mut impl Files,
    parent: InodeNumber,
    name: &str,
) -> Result<InodeNumber> {
    let file = volume.create(parent, name.as_bytes(), NewFile::regular(0o644))?;
    Ok(file.inode)
}

fn write_zeros(volume: &mut impl Files, file: InodeNumber, mut bytes: Range<u64>) -> Result<()> {
    static ZEROS: [u8; 1 << 20] = [0; 1 << 20];
    while !bytes.is_empty() {
        let len = ZEROS.len().min((bytes.end - bytes.start) as usize);
        bytes.start += volume.write(file, bytes.start, &ZEROS[..len])? as u64;
    }
    Ok(())
}
