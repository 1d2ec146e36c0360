// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `flashbed` command.

mod algorithms;
mod cmd;
mod devices;
mod fault;
mod html;
mod image;
mod info;
mod input;
mod kernel;
mod kv;
mod lateness;
mod object;
mod output;
mod power;
mod probe;
mod profile;
mod progress;
mod record;
mod replay;
mod report;
mod reproduce;
mod run;
mod settings;
mod signals;
mod snapshot;
mod stats;
mod store;
mod subject;
mod sweep;
mod target;
mod tasklet;
mod text;
mod toml_file;

use clap::{Parser, Subcommand};
use output::Format;
use std::process::ExitCode;

/// A simulation walks large tables at random, and this gives them huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Creates, measures and simulates emulated SSDs.
#[derive(Parser)]
#[command(
    version,
    after_help = "Without --device, `run` and `replay` simulate, and need neither root nor the module."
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
    /// Make the block device /dev/NAME, or an image
    Create(devices::Create),
    /// List the devices
    List {
        /// List the FTLs and wear levellers instead, and which combine
        #[arg(long)]
        algorithms: bool,
    },
    /// Show the counters of devices, side by side
    Stats(stats::Args),
    /// Remove a device, with its data
    Remove(devices::Remove),
    /// Run a workload, in simulated time or on a device
    Run(run::Args),
    /// Replay a trace, in simulated time or on a device
    Replay(Box<replay::Args>),
    /// Record all that a device is asked, for an exact replay
    Record(record::Args),
    /// Replay a grid of traces and settings, on all cores or a cluster
    Sweep(sweep::Args),
    /// Find the logical block of any drive, and what its writes cost
    Probe(probe::Args),
    /// Rerun published experiments
    Reproduce(reproduce::Args),
    /// Cut a device's power, now or in a later flash operation
    PowerCut(power::Cut),
    /// Restore it, and rebuild the FTL from the flash
    PowerOn(power::On),
    /// Show or change a device's media faults
    Fault(fault::Args),
    /// Write a device's data, wear and settings to an image
    Save(image::Save),
    /// Put, get, delete and list the objects of ftl=object or ftl=nvram
    #[command(subcommand)]
    Object(object::Action),
    /// Put, get and delete the keys of ftl=muninn, and manage its snapshots
    #[command(subcommand)]
    Kv(kv::Action),
    /// Run a WebAssembly module in a drive, as a mapper of Hadoop Streaming
    Tasklet(tasklet::Args),
    /// Send a sub-typed command
    Cmd(cmd::Args),
    /// Show a device's geometry and power, and the sub-typed commands that it has
    Info(info::Args),
    /// List the migrations that have not been acknowledged
    Migrations(info::Args),
    /// List the live nameless units, with their metadata
    Names(info::Args),
    /// Show every setting, with the value that these options give it
    Settings(settings::Args),
}

fn main() -> ExitCode {
    flashbed_manual::write_if_asked::<Cli>();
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
        Command::List { algorithms: true } => algorithms::list(format),
        Command::List { algorithms: false } => devices::list(format),
        Command::Stats(args) => stats::show(&args, format),
        Command::Remove(args) => devices::remove(&args),
        Command::Run(args) => run::run(&args, format),
        Command::Replay(args) => replay::replay(&args, format),
        Command::Record(args) => record::record(&args),
        Command::Sweep(args) => sweep::sweep(&args, format),
        Command::Probe(args) => probe::probe(&args, format),
        Command::Reproduce(args) => reproduce::reproduce(&args, format),
        Command::PowerCut(args) => power::cut(&args, format),
        Command::PowerOn(args) => power::on(&args, format),
        Command::Fault(args) => fault::fault(&args, format),
        Command::Save(args) => image::save(&args),
        Command::Names(args) => info::names(&args, format),
        Command::Object(action) => object::run(&action, format),
        Command::Kv(action) => kv::run(&action, format),
        Command::Tasklet(args) => tasklet::run(&args, format),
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
