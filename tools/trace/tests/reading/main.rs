// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Traces as they are published, as people save them, and as they break.

mod archives;
mod blktrace;
mod broken;
mod doubts;
mod events;
mod formats;
mod saved;
mod times;

use flashbed_ftl::drive::{Command, Extent};
use flashbed_trace::{Format, Options, Source, Tally, Timing, Trace};

const SECOND: u64 = 1_000_000_000;

fn read(offset: u64, len: u64) -> Command {
    Command::Read(Extent { offset, len })
}

fn write(offset: u64, len: u64) -> Command {
    Command::Write(Extent { offset, len })
}

/// What every sample says, each in its own format.
fn usual() -> Vec<(u64, Command)> {
    vec![
        (0, write(1 << 20, 4096)),
        (SECOND, read(1 << 20, 8192)),
        (3 * SECOND, write(5 << 30, 512)),
    ]
}

fn sample_bytes(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/samples/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

fn sample(name: &str) -> String {
    String::from_utf8(sample_bytes(name)).unwrap()
}

fn text_formats() -> impl Iterator<Item = &'static Format> {
    Format::ALL
        .iter()
        .filter(|&&format| format != Format::BLKTRACE)
}

/// The options of a command line.
fn options(line: &str) -> Options {
    let (mut options, mut words) = (Options::default(), line.split_whitespace());
    while let Some(option) = words.next() {
        let mut value = || words.next().unwrap();
        match option {
            "--format" => options.format = Some(value().parse().unwrap()),
            "--columns" => options.columns = Some(value().parse().unwrap()),
            "--events" => options.events = Some(value().parse().unwrap()),
            "--time-unit" => options.time_unit = Some(value().parse().unwrap()),
            "--member" => options.member = Some(value().into()),
            "--jump" => options.jump = flashbed_trace::parse_seconds(value()).unwrap(),
            "--one-clock" => options.one_clock = true,
            "--no-spread" => options.no_spread = true,
            "--skip-bad" => options.skip_bad = true,
            _ => panic!("{option}"),
        }
    }
    options
}

#[derive(Debug)]
struct Found {
    format: &'static str,
    requests: Vec<(u64, Command)>,
    tally: Tally,
    timing: Timing,
}

impl Found {
    fn commands(&self) -> Vec<Command> {
        Vec::from_iter(self.requests.iter().map(|&(_, command)| command))
    }
}

fn parse_with(bytes: impl AsRef<[u8]>, options: Options) -> Result<Found, String> {
    let source = Source::from_bytes("t", bytes.as_ref().into(), options.member.as_deref());
    parse_source(source, options)
}

/// Also checks that each line is accounted for.
fn parse_source(source: anyhow::Result<Source>, options: Options) -> Result<Found, String> {
    let read = || -> anyhow::Result<_> {
        let trace = Trace::open(source?, options)?;
        let (read, mut requests, mut lines) = (trace.read()?, Vec::new(), Vec::new());
        let timing = read.for_each(|request| {
            requests.push((request.time, request.command));
            lines.push(request.line);
            Ok(())
        })?;
        lines.sort_unstable();
        lines.dedup();
        let tally = read.tally().clone();
        assert_eq!(
            tally.lines,
            lines.len() as u64
                + tally.blank
                + tally.text
                + tally.other
                + tally.empty
                + tally.other_disks
                + tally.bad
        );
        Ok(Found {
            format: trace.format().map_or("columns", |format| format.name),
            requests,
            tally,
            timing,
        })
    };
    read().map_err(|error| format!("{error:#}"))
}

fn parse(bytes: impl AsRef<[u8]>) -> Result<Found, String> {
    parse_with(bytes, Options::default())
}

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, words: &str) {
    let message = parse(bytes).unwrap_err();
    assert!(message.contains(words), "{message}");
}
