// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Crash tests: a workload runs once, and a check judges each state that a power cut in it could have left.
//!
//! [`CrashTest`] does all of it on a kernel device. [`History`], [`Contents`], [`Plan`] and [`shrink`] choose among the states
//! of any [log](flashbed_ftl::drive::crash), also that of a simulated drive.

mod bench;
mod check;
mod contents;
mod history;
mod log_writes;
mod mounts;
mod plan;
mod process;
mod report;
mod saving;
mod shrink;
mod start;
mod states;
mod synced;
mod syscalls;
mod workload;

pub use contents::{Contents, Hashes, Start};
pub use history::{Crash, History};
pub use plan::Plan;
pub use process::{Ending, Verdict};
pub use report::{Failure, Findings};
pub use shrink::shrink;

use crate::{blocks::Blocks, files, progress::say, report::Power, settings, signals, text, Device};
use anyhow::{anyhow, ensure, Error, Result};
use bench::Bench;
use check::Check;
use flashbed_client::{abi::FLASHBED_MAX_DATA, Channel, KernelChannel};
use flashbed_ftl::{
    drive::crash::{Kind, Logged},
    settings::{Config, Key},
};
use start::FirstState;
use states::States;
use std::{ffi::OsString, io, num::NonZero, path::PathBuf, thread, time::Duration};
use workload::Workload;

const MAX_STATES: usize = 10_000_000;
const MAX_JOBS: usize = 256;

/// The options of `flashbed crashtest`.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "clap",
    derive(clap::Args),
    command(args_override_self = true)
)]
#[non_exhaustive]
pub struct CrashTest {
    /// The workload, a shell command. It runs once, and may call `flashbed mark`
    #[cfg_attr(feature = "clap", arg(long, value_name = "COMMAND"))]
    pub run: OsString,

    /// ext4, xfs, btrfs, f2fs, nwfs (under FUSE) or nwfs.ko; or a shell command that fails if the device $FLASHBED_STATE is wrong after $FLASHBED_MARK
    #[cfg_attr(feature = "clap", arg(long, value_name = "COMMAND"))]
    pub check: OsString,

    /// The most states to check
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = 1000))]
    pub states: usize,

    /// The same seed and requests give the same states
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = 1))]
    pub seed: u64,

    /// Where a cut tears writes, from a sector up [default: the physical block size]
    #[cfg_attr(feature = "clap", arg(long, value_name = "SIZE", value_parser = text::size))]
    pub atomic_size: Option<u64>,

    /// A check that takes longer has hung, and fails
    #[cfg_attr(feature = "clap", arg(long, value_name = "SECONDS", default_value = "60", value_parser = text::seconds))]
    pub timeout: Duration,

    /// The checks that run at once [default: one for each CPU, if the file system allows it]
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub jobs: Option<usize>,

    /// Stop at the first state that fails
    #[cfg_attr(feature = "clap", arg(long))]
    pub fail_fast: bool,

    /// The image for the first state that fails [default: NAME-crash-N.img]
    #[cfg_attr(feature = "clap", arg(long, value_name = "FILE"))]
    pub save: Option<PathBuf>,

    /// Also write the log in the format of dm-log-writes, for xfstests' replay-log
    #[cfg_attr(feature = "clap", arg(long, value_name = "FILE"))]
    pub log_writes: Option<PathBuf>,
}

/// Why the log of `device` could not begin, or has broken off.
pub(crate) fn explain_log(device: &Device, error: io::Error) -> Error {
    let name = &device.name;
    match error.raw_os_error() {
        Some(libc::ENOSPC) => {
            let limit = device.settings().map_or("?".into(), |settings| {
                text::bytes(settings.get(Key::RamLimit))
            });
            anyhow!("the log and the data of {name} have reached its ram_limit of {limit}; write less, or raise the limit")
        }
        Some(libc::ENOMEM) => {
            anyhow!("the machine has no memory left for the log of {name}; write less")
        }
        Some(libc::EBUSY) => anyhow!("another crash test is logging {name}"),
        Some(libc::EIO) => {
            anyhow!("the power of {name} was cut while it was logged; the test makes its own cuts")
        }
        _ => anyhow!("cannot log {name}: {error}"),
    }
}

/// Calls `visit` with each entry of the log of `channel`, and its data.
fn for_each_entry(
    channel: &KernelChannel,
    mut visit: impl FnMut(Logged, &[u8]) -> Result<()>,
) -> Result<()> {
    let (mut data, mut from) = (vec![0; FLASHBED_MAX_DATA as usize], 0);
    while let Some(logged) = channel.read_log(from, &mut data)? {
        signals::check()?;
        visit(logged, &data[..logged.data_len as usize])?;
        from = logged.number + 1;
    }
    Ok(())
}

impl CrashTest {
    /// With the command's defaults.
    pub fn new(run: impl Into<OsString>, check: impl Into<OsString>) -> Self {
        Self {
            run: run.into(),
            check: check.into(),
            states: 1000,
            seed: 1,
            atomic_size: None,
            timeout: Duration::from_secs(60),
            jobs: None,
            fail_fast: false,
            save: None,
            log_writes: None,
        }
    }

    /// Refuses what would fail after the workload. Returns the bytes of an atom.
    fn admit(&self, device: &Device, config: &Config) -> Result<u64> {
        let name = &device.name;
        ensure!(
            (1..=MAX_STATES).contains(&self.states),
            "--states takes 1 to {MAX_STATES}"
        );
        ensure!(
            self.jobs.is_none_or(|jobs| (1..=MAX_JOBS).contains(&jobs)),
            "--jobs takes 1 to {MAX_JOBS}"
        );
        ensure!(
            !self.check.as_encoded_bytes().trim_ascii().is_empty(),
            "--check is empty, so no state could fail"
        );
        ensure!(
            config.settings().get(Key::StoreData) != 0,
            "{name} has store_data=0, so its states would have no data"
        );
        let power = Power::of(&device.stats()?);
        ensure!(
            power.remark().is_none(),
            "the power of {name} is {power}; run `flashbed power-on {name}` first"
        );
        let uses = files::Uses::default().reads("the device", device.nodes()?);
        uses.writes("--save", &self.save)
            .writes("--log-writes", &self.log_writes)
            .check()?;
        self.save.as_deref().map_or(Ok(()), files::check_writable)?;
        self.log_writes
            .as_deref()
            .map_or(Ok(()), files::check_regular)?;
        ensure!(
            self.log_writes.is_none() || config.interface().has_blocks(),
            "--log-writes needs a drive with logical blocks"
        );

        let unit = config.geometry().unit_bytes;
        // A zone's write pointer moves by units.
        let least = if config.zones().is_some() {
            unit
        } else {
            config.logical_block_size()
        };
        let atom = self.atomic_size.unwrap_or(unit);
        ensure!(
            atom.is_power_of_two() && (least..=1 << 20).contains(&atom),
            "--atomic-size takes a power of two from {least} to 1MiB on {name}"
        );
        ensure!(
            atom >= unit || config.tears_units() || config.settings().get(Key::AtomicWriteBytes) == 0,
            "--atomic-size {atom} would tear atomic writes that lie within a unit; make the device with cut_keeps=sectors"
        );
        Ok(atom)
    }

    /// A ready check must pass on the device as it is, or all states would fail for a reason that is not the workload's.
    fn try_check(&self, device: &Device, channel: &KernelChannel, check: &Check) -> Result<()> {
        let Some(ready) = check.ready else {
            return Ok(());
        };
        device.write_back()?;
        let Verdict { ending, output } = Bench::with(device, check, self.timeout, |bench| {
            bench.load(|target| channel.fork_into(target))?;
            bench.check(&[], &[])
        })?;
        ensure!(
            ending.is_success(),
            "{} has no sound {} before the workload; make one first. The check {ending}:\n{output}",
            device.name,
            ready.name
        );
        Ok(())
    }

    /// Runs it on `device`, which is then as the workload has left it. A state that fails is no error.
    ///
    /// It catches SIGINT, SIGTERM and SIGHUP, and fails after one, once it has cleaned up.
    pub fn run(&self, device: &Device) -> Result<Findings> {
        let config = settings::resolve(&device.settings()?)?;
        let mut history = History::new(&config, self.admit(device, &config)?);
        let (channel, check, timeout) = (
            &device.channel(false)?,
            &Check::new(self.check.clone()),
            self.timeout,
        );
        ensure!(
            channel.info().abi_version >= 5,
            "the module is older than this program, and has no crash log"
        );
        signals::catch_all()?;
        self.try_check(device, channel, check)?;
        let workload = Workload {
            device,
            channel,
            script: &self.run,
            follows_syncs: check.ready.is_some(),
            timeout,
        };
        let promises = &workload.run()?;

        let mut hashes = Hashes::default();
        for_each_entry(channel, |logged, data| {
            history.push(logged, data);
            hashes.push(data);
            Ok(())
        })?;
        ensure!(
            history.writes() > 0,
            "the workload wrote nothing to {}, so there is no state to check",
            device.name
        );
        let contents = Bench::with(device, check, timeout, |bench| {
            bench.load(|target| channel.crash_into(target, 0, &[]))?;
            if let Some(path) = &self.log_writes {
                log_writes::write(
                    path,
                    channel,
                    &config,
                    &mut Blocks::of_device(&bench.device)?,
                )?;
            }
            Ok(Contents::new(
                &history,
                &hashes,
                &mut FirstState::on(&bench.device)?,
            ))
        })?;
        let states = States {
            device,
            channel,
            history: &history,
            promises,
            check,
            timeout,
        };
        self.check_states(&states, &contents)
    }

    fn check_states(&self, states: &States<'_>, contents: &Contents) -> Result<Findings> {
        let (history, stage) = (states.history, |point| states.stage(point));
        let plan = || Plan::new(history, contents, &stage, self.states, self.seed);
        let (count, mut plan) = (plan().count(), plan());
        let jobs = match self.jobs {
            Some(jobs) => jobs,
            None if states.check.is_parallel(states.device, self.timeout)? => {
                let cpus = thread::available_parallelism().map_or(1, NonZero::get);
                cpus.min(states.device.room_for_forks()?).max(1)
            }
            None => 1,
        };
        let jobs = jobs.min(count);
        let tally = states.check_all(&mut plan, count, jobs, self.fail_fast)?;

        let mut warnings = Vec::new();
        let mut warn = |warning: String| {
            say(format_args!("warning: {warning}"));
            warnings.push(warning);
        };
        let (landmarks, all) = plan.landmarks();
        if landmarks < all && !tally.has_stopped {
            warn(format!("--states {} has room for only {landmarks} of the {all} states at flushes, FUA writes and marks", self.states));
        }
        if tally.impossible > 0 {
            warn(format!("{} states were left out, in which the drive would have passed a limit of its zones or its space", tally.impossible));
        }
        if history.is_opaque {
            warn("the workload has commands of the FTL's own, so each state is what this drive's own recovery leaves, and no write is reordered".into());
        }
        let synced_files = states.check.ready.map(|_| states.promises.len());
        if synced_files == Some(0) {
            warn("the workload synced no file, so only the mount and fsck were checked".into());
        }
        let failure = tally
            .first
            .map(|first| states.explain(first, self.save.as_deref(), &mut warn))
            .transpose()?;
        let count = |kind| {
            history
                .entries
                .iter()
                .filter(|entry| entry.logged.kind == kind)
                .count()
        };
        Ok(Findings {
            logged: [history.writes(), count(Kind::Flush), count(Kind::Mark)],
            states: tally.passed + tally.failed,
            failed: tally.failed,
            is_complete: !tally.has_stopped && plan.is_complete(),
            synced_files,
            jobs,
            seed: self.seed,
            failure,
            warnings,
        })
    }
}
