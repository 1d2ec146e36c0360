// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The daemon.

mod devirtualize;
mod fuse;
mod log;
mod mount;
mod upcalls;

use anyhow::{bail, Context, Result};
use clap::Parser;
use nwfs::MountOptions;

use signal_hook::consts::{SIGINT, SIGTERM};
use std::{os::unix::net::UnixStream, path::PathBuf, process::ExitCode};

/// Answers copy and compare-and-write for flashbed devices, runs their tasklets, and logs their upcalls as JSON lines.
///
/// It never acknowledges a migration: only the unit's owner can store the new name. With --mount it
/// is that owner, and serves an nwfs volume instead.
#[derive(Parser)]
#[command(version)]
struct Cli {
    /// Each a NAME or a path
    #[arg(required = true, value_name = "DEVICE")]
    devices: Vec<PathBuf>,

    /// Mount the nwfs volume of one device here, and serve it until it is unmounted
    #[arg(long, value_name = "DIR")]
    mount: Option<PathBuf>,

    /// Write nothing to the volume
    #[arg(long, requires = "mount")]
    read_only: bool,

    #[arg(short, long, requires = "mount", value_name = "OPTIONS", help = MountOptions::HELP)]
    options: Vec<String>,

    /// Once it is mounted, write "mounted" to standard error, close that, and leave the terminal
    #[arg(long, requires = "mount")]
    detach: bool,
}

fn serve(cli: &Cli) -> Result<()> {
    let (stop, signals) = UnixStream::pair()?;
    for signal in [SIGTERM, SIGINT] {
        signal_hook::low_level::pipe::register(signal, signals.try_clone()?)?;
    }
    match (&cli.mount, &cli.devices[..]) {
        (None, devices) => upcalls::serve(devices, &stop),
        (Some(directory), [device]) => {
            let directory = directory
                .canonicalize()
                .with_context(|| directory.display().to_string())?;
            let device = nwfs::Claim::locate(device);
            let mut volume: MountOptions = cli.options.join(",").parse()?;
            volume.read_only |= cli.read_only;
            let options = mount::Options {
                volume,
                detach: cli.detach,
            };
            mount::serve(&device, &directory, options, stop)
                .with_context(|| device.display().to_string())
        }
        (Some(_), devices) => bail!("--mount takes one device, and there are {}", devices.len()),
    }
}

fn main() -> ExitCode {
    flashbed_manual::write_if_asked::<Cli>();
    match serve(&Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("flashbedd: {error:#}");
            ExitCode::FAILURE
        }
    }
}
