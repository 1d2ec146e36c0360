// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `--latency-log`: a CSV row for each request that is counted.

use crate::{files, report::WornOut};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, ZoneAction},
    settings::{Config, Key},
    types::Nanos,
};
use std::{
    fmt::{self, Display},
    fs::File,
    io::{self, BufWriter, Seek, Write},
    os::{
        fd::AsFd,
        unix::fs::{FileTypeExt, MetadataExt},
    },
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

const HEADER: &str = "arrival_us,kind,offset_bytes,size_bytes,latency_us,gc_wait_us";
const BUFFER_BYTES: usize = 64 << 10;

/// The log of one command. Its drives write their [`Rows`] to it one after the other.
pub struct LatencyLog {
    path: PathBuf,
    file: File,
    names_ftl: bool,
    has_header: AtomicBool,
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the latency log {}", path.display())
}

/// Opens `path` if it is a pipe, a terminal or the like, or a file that the process already prints to.
fn open_stream(path: &Path) -> io::Result<Option<File>> {
    let stdout = io::stdout().as_fd().try_clone_to_owned().map(File::from);
    if path == Path::new("-") {
        return stdout.map(Some);
    }
    let Ok(found) = path.metadata() else {
        return Ok(None);
    };
    // Opened anew, it would have a position of its own, and the report would go over the rows.
    let stderr = io::stderr().as_fd().try_clone_to_owned().map(File::from);
    let is_found = |file: &File| {
        file.metadata()
            .is_ok_and(|own| (own.dev(), own.ino()) == (found.dev(), found.ino()))
    };
    match [stdout, stderr].into_iter().flatten().find(is_found) {
        None if !found.is_file() => File::options().append(true).open(path).map(Some),
        own => Ok(own),
    }
}

/// A file without a name beside `path`, so that nothing is left of it if the process is killed.
fn spool_beside(path: &Path) -> io::Result<File> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    tempfile::tempfile_in(path.parent().unwrap_or(&path))
}

impl LatencyLog {
    /// Fails now if a log at `path` would fail after the work, or would go onto a disk.
    pub(crate) fn check(path: &Path) -> Result<()> {
        let found = path.metadata().map(|found| found.file_type());
        ensure!(
            !found.is_ok_and(|kind| kind.is_block_device()),
            "--latency-log {} is a block device; give a file or a pipe",
            path.display()
        );
        match path == Path::new("-") {
            true => Ok(()),
            false => files::check_writable(path),
        }
    }

    /// Lends `work` the log at `path`, if there is one, for so many `drives`. A stream gets the rows as
    /// they come. A file is replaced at the end, if there is a report of counted requests.
    pub(crate) fn during<R>(
        path: Option<&Path>,
        drives: usize,
        work: impl FnOnce(Option<&Self>) -> Result<R>,
    ) -> Result<R> {
        let Some(path) = path else {
            return work(None);
        };
        let stream = open_stream(path).with_context(|| cannot_write(path))?;
        let is_spooled = stream.is_none();
        let file = stream.map_or_else(|| spool_beside(path), Ok);
        let mut log = Self {
            path: path.into(),
            file: file.with_context(|| cannot_write(path))?,
            names_ftl: drives > 1,
            has_header: AtomicBool::new(false),
        };
        let outcome = work(Some(&log));
        let has_report = outcome.as_ref().err().is_none_or(|of| of.is::<WornOut>());
        if is_spooled && has_report && log.has_header.into_inner() {
            files::write_file(path, |file| {
                log.file.rewind()?;
                Ok(io::copy(&mut log.file, file).map(drop)?)
            })?;
        }
        outcome
    }

    /// For the drive of `config`, whose arrivals count from `origin` on its clock.
    pub(crate) fn rows(&self, config: &Config, origin: Nanos) -> Result<Rows> {
        let begin = || {
            let mut out = BufWriter::with_capacity(BUFFER_BYTES, self.file.try_clone()?);
            if !self.has_header.swap(true, Ordering::Relaxed) {
                writeln!(out, "{HEADER}{}", if self.names_ftl { ",ftl" } else { "" })?;
            }
            io::Result::Ok(out)
        };
        Ok(Rows {
            out: begin().with_context(|| cannot_write(&self.path))?,
            path: self.path.clone(),
            origin,
            ending: match self.names_ftl {
                true => format!(",{}\n", config.settings().value(Key::Ftl)),
                false => "\n".into(),
            },
        })
    }
}

/// A request that has finished.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub(crate) command: Command,
    /// Whether its offset means anything, which that of a sub-typed command does not.
    pub(crate) has_offset: bool,
    pub(crate) arrival: Nanos,
    pub(crate) finish: Nanos,
    /// `None` where it cannot be known.
    pub(crate) gc_wait: Option<Nanos>,
}

struct Micros(Nanos);

impl Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(Nanos(time)) = self;
        write!(f, "{}.{:03}", time / 1000, time % 1000)
    }
}

/// A field that may be empty.
struct Field<T>(Option<T>);

impl<T: Display> Display for Field<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().map_or(Ok(()), |value| value.fmt(f))
    }
}

/// What the report counts it as.
fn kind_of(command: Command) -> &'static str {
    match command {
        Command::Read(_) => "read",
        Command::Discard(_) => "discard",
        Command::WriteZeroes(_) => "write-zeroes",
        Command::Flush => "flush",
        Command::Zone(action, _) => {
            let named = ZoneAction::ALL.iter().find(|(other, _)| *other == action);
            named.map_or("zone", |(_, name)| name)
        }
        _ => "write",
    }
}

/// One drive's part of a [`LatencyLog`].
pub struct Rows {
    out: BufWriter<File>,
    path: PathBuf,
    origin: Nanos,
    /// What follows the figures of each row.
    ending: String,
}

impl Rows {
    pub(crate) fn write(&mut self, row: Row) -> Result<()> {
        let (offset, size) = match (row.command, row.command.extent()) {
            (_, Some(extent)) => (extent.offset, extent.len),
            (Command::Zone(_, offset), _) => (offset, 0),
            _ => (0, 0),
        };
        write!(
            self.out,
            "{},{},{},{size},{},{}{}",
            Micros(row.arrival - self.origin),
            kind_of(row.command),
            Field(row.has_offset.then_some(offset)),
            Micros(row.finish - row.arrival),
            Field(row.gc_wait.map(Micros)),
            self.ending
        )
        .with_context(|| cannot_write(&self.path))
    }

    pub(crate) fn end(mut self) -> Result<()> {
        self.out.flush().with_context(|| cannot_write(&self.path))
    }
}
