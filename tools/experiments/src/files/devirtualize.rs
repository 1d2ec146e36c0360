// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The de-virtualizer on the workloads of Zhang's Table 6.3.

use super::{
    servers::{Files, Shape},
    tree::Tree,
    volume_on,
};
use crate::row::Job;
use anyhow::{ensure, Result};
use flashbed_client::Emulator;
use flashbed_ftl::stats::Stat;
use nwfs::{Access, Granularity, Online, Outcome, Volume};
use std::time::Duration;

/// The foreground runs so many rounds between two runs of the de-virtualizer, so many times.
const ROUNDS: u64 = 500;
const PERIODS: u64 = 3;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Workload {
    /// Fileserver, with so many files of this mean size in KiB.
    Server(usize, u64),
    /// A typical tree of so many bytes.
    Tree(u64),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Mode {
    Offline,
    PerFile,
    PerBlock,
}

/// It keeps its data, since the volume is read anew after each turn; zeros take no RAM.
fn new_volume(ftl: &str) -> Result<(Emulator, Volume)> {
    volume_on(&format!("ftl={ftl} capacity=5GiB"))
}

fn run(device: &Emulator, mut files: Files, mode: Mode) -> Result<(Files, Outcome)> {
    let granularity = match mode {
        Mode::PerFile => Granularity::File,
        Mode::PerBlock => Granularity::Block,
        Mode::Offline => {
            files.volume.unmount()?;
            files.volume = Volume::open(device.channel(), Access::ReadWrite)?;
            let outcome = files.volume.devirtualize(Duration::ZERO)?;
            return Ok((files, outcome));
        }
    };
    let mut online = Online::new(device.channel(), granularity, Duration::ZERO)?;
    while let Some(ticket) = online.request()? {
        let loan = files.volume.lend(ticket)?;
        ensure!(online.try_turn()?, "the mount has not flushed");
        loan.end()?;
    }
    Ok((files, online.outcome()?))
}

/// The percentage of the map that one run removes, its seconds, and the milliseconds of a turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shrink(pub(crate) Workload, pub(crate) Mode);

impl Job for Shrink {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let Self(workload, mode) = *self;
        let (device, mut volume) = new_volume("fsdv")?;
        let outcome = match workload {
            Workload::Server(count, kib) => {
                let mut files = Files::new(Shape::fileserver(count, kib), volume, seed)?;
                files.serve(count as u64 / 10)?;
                run(&device, files, mode)?.1
            }
            Workload::Tree(bytes) => {
                Tree::generate(bytes, seed)?.write(&mut volume)?;
                volume.devirtualize(Duration::ZERO)?
            }
        };
        let removed = 100.0 * (1.0 - outcome.map_bytes as f64 / outcome.map_bytes_before as f64);
        let turn = 1e3 * outcome.blocked.as_secs_f64() / outcome.turns.max(1) as f64;
        Ok(vec![removed, outcome.elapsed.as_secs_f64(), turn])
    }
}

/// Fileserver's operations in a second, with the time that the de-virtualizer takes from it, and
/// the map's KiB at the end. It has so many files of a mean size in KiB. Without a mode the drive
/// is page-mapped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Foreground(pub(crate) (usize, u64), pub(crate) Option<Mode>);

impl Job for Foreground {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let Self((count, kib), mode) = *self;
        let (device, volume) = new_volume(mode.map_or("page", |_| "fsdv"))?;
        let mut files = Files::new(Shape::fileserver(count, kib), volume, seed)?;
        if mode.is_some() {
            files.volume.devirtualize(Duration::ZERO)?;
        }
        let start = files.volume.now();
        for _ in 0..PERIODS {
            files.serve(ROUNDS)?;
            if let Some(mode) = mode {
                files = run(&device, files, mode)?.0;
            }
        }
        files.volume.sync()?;
        let map = device.counters().stats.get(Stat::MapBytes);
        let speed = files.operations as f64 / (files.volume.now() - start).as_secs_f64();
        Ok(vec![speed, map as f64 / 1024.0])
    }
}
