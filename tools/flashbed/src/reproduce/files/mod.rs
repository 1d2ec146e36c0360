// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The experiments that run nwfs on a simulated drive.

mod devirtualize;
mod postmark;
mod servers;
mod tree;

pub(super) use devirtualize::{Mode, Workload};
pub(super) use postmark::Postmark;
pub(super) use servers::Server;

use anyhow::Result;
use flashbed_client::Emulator;
use nwfs::{Allocator, Options, Volume};

/// Figures that are measured together under the file system.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Job {
    /// Operations in a second of modelled time.
    Serve { server: Server, ftl: &'static str },
    /// The map, in KiB, for a tree of files of this size.
    Map { bytes: u64, ftl: &'static str },
    /// See [`devirtualize::shrink`].
    Shrink { workload: Workload, mode: Mode },
    /// See [`devirtualize::foreground`].
    Foreground {
        files: usize,
        kib: u64,
        mode: Option<Mode>,
    },
    /// See [`postmark::run`].
    Postmark { allocator: Allocator, percent: u64 },
    /// See [`postmark::wear`].
    Wear {
        ftl: &'static str,
        leveller: &'static str,
        transfers: &'static str,
        active: usize,
    },
}

impl Job {
    /// Larger trees are counted, and not written.
    pub(super) const LARGEST_BUILT: u64 = 2 << 30;

    pub(super) fn measure(self, seed: u64) -> Result<Vec<f64>> {
        match self {
            Self::Serve { server, ftl } => Ok(vec![server.throughput(ftl, seed)?]),
            Self::Shrink { workload, mode } => {
                devirtualize::shrink(workload, mode, seed).map(Vec::from)
            }
            Self::Foreground { files, kib, mode } => {
                devirtualize::foreground(files, kib, mode, seed).map(Vec::from)
            }
            Self::Postmark { allocator, percent } => {
                postmark::run(allocator, percent, seed).map(Vec::from)
            }
            Self::Wear {
                ftl,
                leveller,
                transfers,
                active,
            } => postmark::wear(
                &super::wang::saw_drive(ftl, leveller, transfers),
                active,
                seed,
            )
            .map(Vec::from),
            Self::Map { bytes, ftl } => {
                let tree = tree::Tree::generate(bytes, seed)?;
                let map = if bytes <= Self::LARGEST_BUILT {
                    tree.built_map(ftl)?
                } else {
                    tree.counted_map(ftl)
                };
                Ok(vec![map as f64 / 1024.0])
            }
        }
    }
}

/// The drive stores no data, which works as long as the volume has all its metadata in its cache.
fn new_volume(ftl: &str, capacity: u64) -> Result<(Emulator, Volume)> {
    volume_on(&format!("ftl={ftl} capacity={capacity}"))
}

fn volume_on(settings: &str) -> Result<(Emulator, Volume)> {
    let device = Emulator::with_settings(&format!("{settings} store_data=0"))?;
    let volume = nwfs::mkfs(device.channel(), &Options::default())?;
    Ok((device, volume))
}

fn write_zeros(
    volume: &mut impl nwfs::Files,
    file: nwfs::InodeNumber,
    bytes: std::ops::Range<u64>,
) -> Result<()> {
    static ZEROS: [u8; 1 << 20] = [0; 1 << 20];
    let mut offset = bytes.start;
    while offset < bytes.end {
        offset += volume.write(
            file,
            offset,
            &ZEROS[..ZEROS.len().min((bytes.end - offset) as usize)],
        )? as u64;
    }
    Ok(())
}
