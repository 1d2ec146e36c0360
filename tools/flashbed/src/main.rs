// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `flashbed` command. It parses, calls the libraries and prints.

mod allocator;
mod commands;
mod output;
mod store;

use clap::{CommandFactory, FromArgMatches, Parser};
use commands::Command;
use flashbed_harness::memory;
use output::Format;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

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

fn main() -> ExitCode {
    allocator::note_limit();
    flashbed_manual::write_if_asked::<Cli>();
    // End quietly when the reader of the output goes, as in `flashbed stats --watch | head`.
    // SAFETY: No other thread runs yet, and the default action needs no handler.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };

    let matches = commands::grouped(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let format = if cli.json {
        Format::Json
    } else {
        Format::Table
    };
    match cli.command.run(format) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("flashbed: {}", memory::explain(&error));
            ExitCode::FAILURE
        }
    }
}
