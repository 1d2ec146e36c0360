// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `flashbed` command.

mod cmd;
mod devices;
mod info;
mod kernel;
mod output;
mod profile;
mod report;
mod run;
mod settings;
mod snapshot;
mod stats;

use clap::{Parser, Subcommand};
use output::Format;
use std::process::ExitCode;

/// Creates, measures and simulates emulated SSDs.
#[derive(Parser)]
#[command(
    version,
    after_help = "Without --device, `run` simulates and needs neither root nor the module."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Report in JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Make the block device /dev/NAME
    Create(devices::Create),
    /// List the devices
    List,
    /// Show the counters of devices, side by side
    Stats(stats::Args),
    /// Remove a device, with its data
    Remove(devices::Remove),
    /// Run a workload, in simulated time or on a device
    Run(run::Args),
    /// Send a sub-typed command
    Cmd(cmd::Args),
    /// Show a device's geometry, and the sub-typed commands that it has
    Info(info::Args),
    /// List the migrations that have not been acknowledged
    Migrations(info::Args),
    /// Show every setting, with the value that these options give it
    Settings(settings::Args),
}

fn main() -> ExitCode {
    // End quietly when the reader of the output goes, as in `flashbed stats --watch | head`.
    // SAFETY: No other thread runs yet, and the default action needs no handler.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };

    let cli = Cli::parse();
    let format = if cli.json {
        Format::Json
    } else {
        Format::Table
    };
    let result = match cli.command {
        Command::Create(args) => devices::create(&args, format),
        Command::List => devices::list(format),
        Command::Stats(args) => stats::show(&args, format),
        Command::Remove(args) => devices::remove(&args),
        Command::Run(args) => run::run(&args, format),
        Command::Cmd(args) => cmd::send(&args, format),
        Command::Info(args) => info::show(&args, format),
        Command::Migrations(args) => info::migrations(&args, format),
        Command::Settings(args) => settings::show(&args, format),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("flashbed: {error:#}");
            ExitCode::FAILURE
        }
    }
}
