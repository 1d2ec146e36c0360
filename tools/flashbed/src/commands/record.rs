// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed record`.

use anyhow::{anyhow, ensure, Context, Result};
use flashbed_client::KernelChannel;
use flashbed_harness::{files::Uses, progress::say, signals, text::seconds, Device};
use std::{
    ffi::OsString,
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
    process::Command,
    thread::sleep,
    time::{Duration, Instant},
};

/// How long it sleeps when the device has nothing new.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device. A replay is exact only if the recording begins while it is new
    name: String,

    /// Where the recording goes, or - for standard output
    file: PathBuf,

    /// End after so long [default: at SIGINT or SIGTERM]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, conflicts_with = "command")]
    duration: Option<Duration>,

    /// Run this once the recording has begun, and end with it
    #[arg(last = true)]
    command: Vec<OsString>,
}

struct Recorder {
    channel: KernelChannel,
    name: String,
    buffer: Vec<u8>,
}

impl Recorder {
    /// The next text, which is empty if there is none now.
    fn read(&mut self, stop: bool) -> Result<&[u8]> {
        let len = self.channel.record(&mut self.buffer, stop).map_err(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => anyhow!("{} is being recorded already", self.name),
            Some(libc::EOVERFLOW) => anyhow!("the recording fell 16 MiB behind {} and has broken off; what was written is good. Record to a faster file", self.name),
            Some(libc::ENODEV) => anyhow!("{} was removed; what was recorded until then is good", self.name),
            _ => anyhow!("cannot record {}: {error}", self.name),
        })?;
        Ok(&self.buffer[..len])
    }
}

pub(crate) fn record(args: &Args) -> Result<()> {
    let device = Device::find(&args.name)?;
    let file = Some(&args.file).filter(|&file| file != Path::new("-"));
    // Any word of the command may name a file that it reads, such as a job of fio's.
    let words = args.command.iter().filter(|&word| word != "-");
    Uses::default()
        .reads("the device", device.nodes()?)
        .reads("the command's", words)
        .writes("the recording", file)
        .check()?;
    let mut recorder = Recorder {
        channel: device.channel(false)?,
        name: device.name,
        buffer: vec![0; 64 << 10],
    };
    signals::catch()?;
    let first = recorder.read(false)?;
    if String::from_utf8_lossy(first).contains("\ndrive used\n") {
        say("the device has been used, so a replay cannot give the same finish times");
    }
    let cannot_write = || format!("cannot write {}", args.file.display());
    let mut out: Box<dyn Write> = match file {
        None => Box::new(io::stdout()),
        Some(file) => Box::new(File::create(file).with_context(cannot_write)?),
    };
    out.write_all(first).with_context(cannot_write)?;

    let spawn = |(program, arguments): (&OsString, _)| {
        Command::new(program)
            .args::<&[OsString], _>(arguments)
            .spawn()
            .with_context(|| format!("cannot run {program:?}"))
    };
    let mut child = args.command.split_first().map(spawn).transpose()?;
    let (start, mut status, mut stop) = (Instant::now(), None, false);
    loop {
        if let Some(child) = &mut child {
            status = child.try_wait()?;
        }
        stop |= status.is_some()
            || signals::is_interrupted()
            || args
                .duration
                .is_some_and(|duration| start.elapsed() >= duration);
        match recorder.read(stop)? {
            [] if stop => break,
            [] => sleep(PAUSE),
            text => out.write_all(text).with_context(cannot_write)?,
        }
    }
    out.flush().with_context(cannot_write)?;
    if let Some(status) = status {
        ensure!(
            status.success(),
            "the recording is whole, but {:?} ended with {status}",
            args.command[0]
        );
    }
    Ok(())
}
