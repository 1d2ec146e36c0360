// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `nwfs` command.

use anyhow::{bail, ensure, Context, Result};
use clap::{Parser, Subcommand};
use nwfs::{
    Access, Claim, Error, Files, Findings, Granularity, MountOptions, ObjectVolume, Online,
    Options, Outcome, Placement, Usage, Volume, BLOCK,
};
use serde_json::{json, Value};
use std::{
    fs::File,
    io::{self, Read, Write},
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
    process::{self, ExitCode, Stdio},
    time::Duration,
};

/// The exit codes of fsck(8).
const CORRECTED: u8 = 1;
const UNCORRECTED: u8 = 4;
const FAILED: u8 = 8;
const BAD_USAGE: u8 = 16;

/// A file system that runs on nameless writes, and on any block device.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    action: Action,

    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Make an empty volume of a device
    Mkfs {
        /// A name in /dev, or the path of a block device or a file
        device: PathBuf,

        /// Overwrite a file system or nameless data
        #[arg(short, long)]
        force: bool,

        /// Who chooses the place of data [default: object or nameless, if the device has it]
        #[arg(long, ignore_case = true)]
        placement: Option<Placement>,
    },
    /// Start flashbedd on a volume, and return once it is mounted. umount ends it
    Mount {
        /// A name in /dev, or the path of a block device or a file
        device: PathBuf,

        /// Where to mount it
        #[arg(value_name = "DIR")]
        directory: PathBuf,

        /// Write nothing to the device, even after a crash
        #[arg(short, long)]
        read_only: bool,

        #[arg(short, long, value_name = "OPTIONS", help = MountOptions::HELP)]
        options: Vec<String>,

        /// Append the daemon's log, with the cause of each EIO, to this file
        #[arg(long, value_name = "FILE")]
        log: Option<PathBuf>,
    },
    /// Check a volume. Exits with 0 if it is sound, 1 if it was repaired, 4 if it is damaged, and 8 if it cannot be checked
    Fsck {
        /// A name in /dev, or the path of a block device or a file
        device: PathBuf,

        /// Recover from a crash, and repair what is damaged
        #[arg(short = 'y', long, visible_short_aliases = ['a', 'p'])]
        repair: bool,

        /// Change nothing, which is the default
        #[arg(short = 'n', conflicts_with = "repair")]
        no_changes: bool,
    },
    /// Give the files that have changed physical addresses, so that a drive with ftl=fsdv can shrink its map
    Devirtualize {
        /// A name in /dev, or the path of a block device
        device: PathBuf,

        /// How [default: file if it is mounted, and offline if not]
        #[arg(long, ignore_case = true)]
        mode: Option<Mode>,

        /// Skip the files that were written within this time
        #[arg(long, default_value = "0", value_name = "SECONDS", value_parser = MountOptions::seconds, allow_negative_numbers = true)]
        hot: Duration,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Mode {
    /// On a volume that is not mounted
    Offline,
    /// Beside a mount, which waits for one file at a time
    #[value(alias = "per-file", alias = "online")]
    File,
    /// Beside a mount, which waits for one block of pointers at a time
    #[value(alias = "per-block")]
    Block,
}

impl Cli {
    /// A reader that has gone away changes no exit code.
    fn print(&self, json: &Value, text: &str) {
        let _ = if self.json {
            writeln!(io::stdout(), "{json:#}")
        } else {
            writeln!(io::stdout(), "{text}")
        };
    }

    fn mkfs(&self, device: &Path, options: &Options) -> Result<u8> {
        let claim = Claim::new(device, Access::ReadWrite)?;
        let usage = match claim.channel()? {
            channel if ObjectVolume::suits(&*channel) => {
                close(ObjectVolume::make(channel, options)?)?
            }
            channel => close(nwfs::mkfs(channel, options)?)?,
        };
        let mebibytes = (usage.free_blocks * BLOCK as u64) as f64 / f64::from(1 << 20);
        let text = format!(
            "{}: an nwfs volume with {mebibytes:.1} MiB free, and {} placement",
            device.display(),
            usage.placement.name()
        );
        self.print(&usage_to_json(usage), &text);
        Ok(0)
    }

    fn fsck(&self, device: &Path, access: Access) -> Result<u8> {
        let claim = Claim::new(device, access)?;
        let Findings {
            faults,
            needed_recovery,
            usage,
            ..
        } = nwfs::fsck(claim.channel()?, access)?;
        let (code, verdict) = match (faults.is_empty(), access) {
            (true, Access::ReadOnly) if needed_recovery => (
                0,
                "clean, once the next mount has recovered it from a crash",
            ),
            (true, _) => (0, "clean"),
            (false, Access::ReadWrite) => (CORRECTED, "repaired"),
            (false, Access::ReadOnly) => (
                UNCORRECTED,
                "damaged, and left as it is; --repair does the above",
            ),
        };
        let mut json = usage_to_json(usage);
        json["faults"] = json!(faults);
        json["needed_recovery"] = needed_recovery.into();
        json["repaired"] = (code == CORRECTED).into();
        let used = usage.blocks - usage.free_blocks;
        let last = format!(
            "{}: {verdict}; {} inodes, {used} of {} blocks",
            device.display(),
            usage.inodes,
            usage.blocks
        );
        self.print(&json, &[faults, vec![last]].concat().join("\n"));
        Ok(code)
    }

    fn devirtualize(&self, device: &Path, mode: Option<Mode>, hot: Duration) -> Result<u8> {
        let (name, outcome) = match (mode, Claim::beside_mount(device)?) {
            (Some(Mode::Block), Some(channel)) => (
                "block",
                Online::new(channel, Granularity::Block, hot)?.finish()?,
            ),
            (Some(Mode::File) | None, Some(channel)) => (
                "file",
                Online::new(channel, Granularity::File, hot)?.finish()?,
            ),
            (Some(Mode::File | Mode::Block), None) => {
                bail!("it is not mounted, so the mode is offline")
            }
            (Some(Mode::Offline) | None, _) => {
                let claim = Claim::new(device, Access::ReadWrite)?;
                let mut volume = Volume::open(claim.channel()?, Access::ReadWrite)?;
                let (outcome, unmounted) = (volume.devirtualize(hot), volume.unmount());
                (
                    "offline",
                    outcome.and_then(|outcome| unmounted.map(|()| outcome))?,
                )
            }
        };
        let Outcome {
            files,
            hot_files,
            map_bytes_before,
            map_bytes,
            elapsed,
            ..
        } = outcome;
        let json = json!({
            "mode": name, "files": files, "hot_files": hot_files, "map_bytes_before": map_bytes_before, "map_bytes": map_bytes,
            "removed": {"data": outcome.data_blocks, "indirect": outcome.indirect_blocks, "inode": outcome.inode_blocks},
            "elapsed_s": elapsed.as_secs_f64(), "turns": outcome.turns, "blocked_s": outcome.blocked.as_secs_f64(),
        });
        let text = format!(
            "{}: the map went from {map_bytes_before} to {map_bytes} bytes in {:.2} s; files visited {files}, skipped as hot {hot_files}",
            device.display(),
            elapsed.as_secs_f64()
        );
        self.print(&json, &text);
        Ok(0)
    }

    fn run(&self) -> Result<u8> {
        let (Action::Mkfs { device, .. }
        | Action::Mount { device, .. }
        | Action::Devirtualize { device, .. }
        | Action::Fsck { device, .. }) = &self.action;
        let device = Claim::locate(device);
        match &self.action {
            &Action::Mkfs {
                force, placement, ..
            } => {
                let mut options = Options::default();
                (options.force, options.placement) = (force, placement);
                self.mkfs(&device, &options)
            }
            Action::Fsck { repair, .. } => self.fsck(
                &device,
                if *repair {
                    Access::ReadWrite
                } else {
                    Access::ReadOnly
                },
            ),
            &Action::Devirtualize { mode, hot, .. } => self.devirtualize(&device, mode, hot),
            Action::Mount {
                directory,
                read_only,
                options,
                log,
                ..
            } => {
                return mount(
                    &device,
                    directory,
                    *read_only,
                    &options.join(","),
                    log.as_deref(),
                )
            }
        }
        .with_context(|| device.display().to_string())
    }
}

fn close(mut volume: impl Files) -> Result<Usage> {
    let usage = volume.statistics()?;
    Ok(volume.unmount().map(|()| usage)?)
}

fn usage_to_json(usage: Usage) -> Value {
    json!({
        "placement": usage.placement.name(), "block_bytes": BLOCK, "blocks": usage.blocks,
        "free_blocks": usage.free_blocks, "named_blocks": usage.named_blocks, "inodes": usage.inodes,
    })
}

fn mount(
    device: &Path,
    directory: &Path,
    read_only: bool,
    options: &str,
    log: Option<&Path>,
) -> Result<u8> {
    // A block device is the same under any node, and a file under any link.
    let identity = |path: &Path| {
        let found = path.metadata().ok()?;
        Some(match found.file_type().is_block_device() {
            true => (found.rdev(), None),
            false => (found.dev(), Some(found.ino())),
        })
    };
    ensure!(
        log.and_then(identity)
            .is_none_or(|log| Some(log) != identity(device)),
        "--log would write over the volume {}; choose another file",
        device.display()
    );
    let append = |path: &Path| {
        File::options()
            .create(true)
            .append(true)
            .open(path)
            .with_context(|| path.display().to_string())
    };
    let log = log
        .map(append)
        .transpose()?
        .map_or(Stdio::null(), Stdio::from);
    let beside = std::env::current_exe()?.with_file_name("flashbedd");
    let mut daemon = process::Command::new(if beside.exists() {
        &beside
    } else {
        Path::new("flashbedd")
    })
    .args(read_only.then_some("--read-only"))
    .arg(format!("--options={options}"))
    .args([
        "--detach".as_ref(),
        "--mount".as_ref(),
        &*std::path::absolute(directory)?,
        "--".as_ref(),
        device,
    ])
    .stdin(Stdio::null())
    .stdout(log)
    .stderr(Stdio::piped())
    .spawn()
    .context("cannot start flashbedd, which must lie beside nwfs or be on PATH")?;
    let mut answer = Vec::new();
    daemon
        .stderr
        .take()
        .context("flashbedd has no standard error")?
        .read_to_end(&mut answer)?;
    match String::from_utf8_lossy(&answer).trim() {
        "mounted" => Ok(0),
        "" => bail!("flashbedd ended with {}", daemon.wait()?),
        cause => bail!("{}", cause.trim_start_matches("flashbedd: ")),
    }
}

fn main() -> ExitCode {
    flashbed_manual::write_if_asked::<Cli>();
    let is_fsck = std::env::args_os()
        .skip(1)
        .find(|word| !word.as_encoded_bytes().starts_with(b"-"))
        .is_some_and(|word| word == "fsck");
    let cli = match Cli::try_parse() {
        Err(error) if is_fsck && error.use_stderr() => {
            let _ = error.print();
            return BAD_USAGE.into();
        }
        parsed => parsed.unwrap_or_else(|error| error.exit()),
    };
    ExitCode::from(cli.run().unwrap_or_else(|error| {
        eprintln!("nwfs: {error:#}");
        match error.downcast_ref() {
            _ if !is_fsck => 1,
            Some(Error::Damaged(_)) => UNCORRECTED,
            _ => FAILED,
        }
    }))
}
