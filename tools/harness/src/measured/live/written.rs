// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the space that holds data. What was never written, or was discarded, reads as one byte repeated.

use super::{disk::Disk, queue::Buffer};
use crate::{progress::Progress, text::bytes};
use anyhow::{ensure, Context, Result};
use std::{ops::Range, os::unix::fs::FileExt};

const MIB: u64 = 1 << 20;
/// The device is divided into about so many cells.
const CELLS: u64 = 512;
/// A cell holds data if so many of its blocks do, one from each part of it.
const PROBES: u64 = 16;
/// With less, reads might not reach every plane.
const MIN_DATA: u64 = 8 * MIB;

pub(super) const WAYS_OUT: &str = "a drive answers reads of unwritten space without its flash. Write data to it first, or let --destroy-data do that; if it has been written with zeros, give --assume-written";

/// Whether `block` may never have been written.
pub(super) fn is_blank(block: &[u8]) -> bool {
    [0, 0xff]
        .iter()
        .any(|&blank| block.iter().all(|&byte| byte == blank))
}

/// The parts of `ranges` in which `has_data` says so of every block that it is asked about.
fn sift(
    ranges: &[Range<u64>],
    block: u64,
    mut has_data: impl FnMut(u64) -> Result<bool>,
) -> Result<Vec<Range<u64>>> {
    let all: u64 = ranges.iter().map(|range| range.end - range.start).sum();
    let size = (all / CELLS).max(MIB).next_power_of_two();
    let cells_of = |range: &Range<u64>| {
        let end = range.end;
        range
            .clone()
            .step_by(size as usize)
            .map(move |start| start..end.min(start + size))
    };
    let cells = Vec::from_iter(
        ranges
            .iter()
            .flat_map(cells_of)
            .filter(|cell| cell.end - cell.start >= block),
    );
    // A drive with many small zones has a cell for each.
    let cells = cells.iter().step_by(cells.len() / (2 * CELLS as usize) + 1);

    let mut progress = Progress::new("looking for data", cells.len() as u64);
    let mut random = fastrand::Rng::with_seed(1);
    let mut found: Vec<Range<u64>> = Vec::new();
    'cells: for cell in cells {
        progress.step()?;
        let blocks = (cell.end - cell.start) / block;
        for part in 0..PROBES {
            let index = (part * blocks + random.u64(0..blocks)) / PROBES;
            if !has_data(cell.start + index * block)? {
                continue 'cells;
            }
        }
        match found.last_mut() {
            Some(last) if last.end == cell.start => last.end = cell.end,
            _ => found.push(cell.clone()),
        }
    }
    Ok(found)
}

pub(super) fn find(disk: &Disk, assume_written: bool) -> Result<Vec<Range<u64>>> {
    let mut data = match &disk.zones {
        Some(zones) => Vec::from_iter(zones.sequential.iter().map(|zone| zone.written())),
        None => Vec::from_iter(Some(0..disk.capacity)),
    };
    if !assume_written {
        let mut buffer = Buffer::new(disk.block);
        data = sift(&data, disk.block, |offset| {
            let read = disk.file.read_exact_at(buffer.bytes(), offset);
            read.with_context(|| format!("the read at byte {offset} failed"))?;
            Ok(!is_blank(buffer.bytes()))
        })?;
    }
    let found = data.iter().map(|range| range.end - range.start).sum();
    ensure!(
        found >= MIN_DATA,
        "it has {} of data in long runs, and a measurement needs {}: {WAYS_OUT}",
        bytes(found),
        bytes(MIN_DATA)
    );
    Ok(data)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_cells_that_are_written_throughout_are_kept() {
        let has_data = |offset| {
            let is_sparse = (40 * MIB..50 * MIB).contains(&offset) && offset % MIB < MIB / 2;
            Ok((3 * MIB..20 * MIB + MIB / 2).contains(&offset) || is_sparse || offset >= 63 * MIB)
        };
        let found = sift(&[0..32 * MIB, 32 * MIB..64 * MIB], 4096, has_data).unwrap();
        assert_eq!(found, [3 * MIB..20 * MIB, 63 * MIB..64 * MIB]);
    }

    #[test]
    fn zeros_and_ones_are_blank() {
        assert!(is_blank(&[0; 8]) && is_blank(&[0xff; 8]));
        assert!(!is_blank(&[0, 0, 0, 1]) && !is_blank(&[0, 0xff]));
    }
}
