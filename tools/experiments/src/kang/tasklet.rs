// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figure 6.8, with a 64th of the log's entries.

use crate::row::{
    Job,
    Published::{Nothing, Number, Trend},
    Rows,
};
use anyhow::{ensure, Result};
use fastrand::Rng;
use flashbed_client::{Channel, Command, Emulator};
use flashbed_tasklet::{run_in_drive, run_on_host, Input, Module, Tasklets, ANALYSER};

/// SATA at 3 Gb/s, and 16 channels that together are 2.5 times as fast.
const DRIVE: &str = "capacity=64m planes=16 page_size=8k link_mb_per_s=300 bus_data_us=72";
const ENTRIES: u64 = 7_000_000 / 64;
const PIECE: usize = 1 << 20;

/// The size of an entry, and whether the query is by type too.
#[derive(Clone, Copy, Debug)]
struct LogAnalysis(u64, bool);

impl Job for LogAnalysis {
    /// How many times faster the drive is, and its share of the host's energy.
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let (Self(size, by_type), device, mut rng) =
            (*self, Emulator::with_settings(DRIVE)?, Rng::with_seed(seed));
        Tasklets::install(&device);
        let mut channel = device.channel();
        for offset in (0..ENTRIES * size).step_by(PIECE) {
            let mut piece = vec![0; PIECE];
            // The log of the 1998 World Cup has 13 types and 4 regions.
            piece
                .chunks_mut(size as usize)
                .for_each(|entry| (entry[18], entry[19]) = (rng.u8(..13), rng.u8(..128)));
            channel.run(Command::virtual_write(channel.info(), offset / 4096, piece))?;
        }
        let log = vec![Input::Range(0, ENTRIES * size)];
        let job = flashbed_tasklet::Job::new(&[size, by_type.into()], log);
        let module = Module::new(ANALYSER.as_bytes())?;
        let host = run_on_host(&mut channel, &device.settings(), &module, &job)?;
        let drive = run_in_drive(&mut channel, ANALYSER.as_bytes(), &job, &|| true)?;
        ensure!(
            drive.results == host.results,
            "the drive and the host have other results"
        );
        Ok(vec![
            host.elapsed().div_duration_f64(drive.elapsed()),
            100.0 * (drive.drive_joules + drive.host_joules) / host.host_joules,
        ])
    }
}

pub(crate) fn add(rows: &mut Rows) {
    for (query, by_type) in [("by region", false), ("by region and type", true)] {
        for (size, faster, energy) in [
            (32, Trend("under 1"), Nothing),
            (64, Nothing, Nothing),
            (128, Nothing, Nothing),
            (256, Trend("2 to 3"), Number(50.0)),
        ] {
            let figures = [
                (0, "times as fast as the host", faster),
                (1, "share of its energy, %", energy),
            ];
            let label = format!("{query}, entries of {size} B");
            rows.add_each(&label, LogAnalysis(size, by_type), &figures);
        }
    }
}
