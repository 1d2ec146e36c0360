// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The subcommands, and their groups in `--help`.

mod algorithms;
mod blocks;
mod calibrate;
mod cmd;
mod crashtest;
mod devices;
mod dump;
mod fault;
mod info;
mod kv;
mod object;
mod power;
mod probe;
mod record;
mod reproduce;
mod run;
mod save;
mod set;
mod settings;
mod stats;
mod sweep;
mod tasklet;
mod validate;

use crate::output::Format;
use anyhow::Result;
use flashbed_harness::Replay;

/// Each heading of `--help`, and the subcommands under it.
const GROUPS: [(&str, &str); 6] = [
    (
        "Devices",
        "create list set fork rollback save export import remove",
    ),
    (
        "Measuring",
        "run replay sweep stats dump record probe reproduce",
    ),
    ("Real drives", "validate calibrate"),
    (
        "Faults and power",
        "crashtest mark fault power-cut power-on",
    ),
    (
        "In-drive commands and stores",
        "cmd info names migrations object kv tasklet",
    ),
    ("Reference", "settings help"),
];

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make the block device /dev/NAME, or an image
    Create(devices::Create),
    /// List the devices
    List {
        /// List the FTLs and policies instead, and which combine
        #[arg(long)]
        algorithms: bool,
    },
    /// Show or change the times, the delay and other settings of a running device
    Set(set::Args),
    /// Show the counters of devices, side by side
    Stats(stats::Args),
    /// Write the map, and each block's live pages and erases, of a device or an image
    Dump(dump::Args),
    /// Remove a device, with its data
    Remove(devices::Remove),
    /// Run a workload, in simulated time or on a device
    Run(Box<run::Args<run::Workload>>),
    /// Replay a trace, in simulated time or on a device
    Replay(Box<run::Args<Replay>>),
    /// Record all that a device is asked, for an exact replay
    Record(record::Args),
    /// Replay a grid of traces and settings, on all cores or a cluster
    Sweep(sweep::Args),
    /// Find the logical block of any drive, and what its writes cost
    Probe(probe::Args),
    /// Rerun published experiments
    Reproduce(reproduce::Args),
    /// Rerun measurements of real drives on their profiles, and show the errors
    Validate(validate::Args),
    /// Make a profile of your own drive, from the drive or from measurements of it
    Calibrate(Box<calibrate::Args>),
    /// Run a workload once, and check each state that a power cut in it could leave
    Crashtest(crashtest::Args),
    /// In the workload of a crash test: note what it believes to be durable
    Mark(crashtest::Mark),
    /// Cut a device's power, now or later
    PowerCut(power::Cut),
    /// Restore it, and rebuild the FTL from the flash
    PowerOn(power::On),
    /// Show or change a device's media faults and failed zones
    Fault(fault::Args),
    /// Write a device's data, wear and settings to an image
    Save(save::Args),
    /// Write the blocks of an image or a device to a plain file
    Export(blocks::Export),
    /// Make an image with the blocks of a plain file
    Import(blocks::Import),
    /// Make a second device in the same state, without copying its data
    Fork(devices::Fork),
    /// Give a device the state of its fork or its parent
    Rollback(devices::Rollback),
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
    /// Show the settings that matter to a drive, by topic, with their values
    Settings(settings::Args),
}

impl Command {
    pub(crate) fn run(self, format: Format) -> Result<()> {
        match self {
            Self::Create(args) => devices::create(&args, format),
            Self::List { algorithms: true } => algorithms::list(format),
            Self::List { algorithms: false } => devices::list(format),
            Self::Set(args) => set::set(&args, format),
            Self::Stats(args) => stats::show(&args, format),
            Self::Dump(args) => dump::dump(&args, format),
            Self::Remove(args) => devices::remove(&args),
            Self::Run(args) => run::run(*args, format),
            Self::Replay(args) => run::replay(*args, format),
            Self::Record(args) => record::record(&args),
            Self::Sweep(args) => sweep::sweep(&args, format),
            Self::Probe(args) => probe::probe(&args, format),
            Self::Reproduce(args) => reproduce::reproduce(&args, format),
            Self::Validate(args) => validate::validate(&args, format),
            Self::Calibrate(args) => calibrate::calibrate(&args, format),
            Self::PowerCut(args) => power::cut(&args, format),
            Self::PowerOn(args) => power::on(&args, format),
            Self::Fault(args) => fault::fault(&args, format),
            Self::Save(args) => save::save(&args),
            Self::Export(args) => blocks::export(&args),
            Self::Import(args) => blocks::import(&args),
            Self::Fork(args) => devices::fork(&args, format),
            Self::Rollback(args) => devices::rollback(&args),
            Self::Crashtest(args) => crashtest::crashtest(&args, format),
            Self::Mark(args) => crashtest::mark(&args),
            Self::Names(args) => info::names(&args, format),
            Self::Object(action) => object::run(&action, format),
            Self::Kv(action) => kv::run(&action, format),
            Self::Tasklet(args) => tasklet::run(&args, format),
            Self::Cmd(args) => cmd::send(&args, format),
            Self::Info(args) => info::show(&args, format),
            Self::Migrations(args) => info::migrations(&args, format),
            Self::Settings(args) => settings::show(&args, format),
        }
    }
}

/// Gives `cli` a help that lists its subcommands in [`GROUPS`]; clap has only one heading for them.
pub(crate) fn grouped(cli: clap::Command) -> clap::Command {
    let (header, literal) = (
        cli.get_styles().get_header(),
        cli.get_styles().get_literal(),
    );
    let mut help = String::from("{about}\n\n{usage-heading} {usage}\n");
    for (heading, names) in GROUPS {
        help += &format!("\n{header}{heading}:{header:#}\n");
        for name in names.split(' ') {
            let about = match cli.find_subcommand(name) {
                Some(command) => command.get_about().cloned().unwrap_or_default(),
                // Only `help`, which clap adds later.
                None => "Print this message, or the help of a subcommand".into(),
            };
            help += &format!("  {literal}{name:10}{literal:#}  {about}\n");
        }
    }
    help += &format!("\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    cli.help_template(help)
}
