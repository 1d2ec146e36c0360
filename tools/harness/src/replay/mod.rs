// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Replays block traces, and flashbed's own recordings.

mod exact;
mod first_reads;
mod focus;
mod player;
mod sizing;
mod summary;
mod survey;

pub use player::Playback;

use crate::{files::Uses, target::LatencyLog, Drives, Report};
use anyhow::{ensure, Result};
use flashbed_trace::{Format, Options, Source, Trace};
use player::Player;
use std::path::PathBuf;
use survey::{Survey, Terms};

/// A trace, and the drives that it is replayed on: the options of `flashbed replay`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Parser))]
pub struct Replay {
    /// A file, plain, compressed or in a tar or zip archive; one of blktrace's files; or - for standard input
    pub trace: PathBuf,

    /// Where it runs.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub drives: Drives,

    /// How it is read.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub reading: Options,

    /// How its requests are sent.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub playback: Playback,
}

/// The outcome of a replay.
pub struct Replayed {
    /// What was assumed about the trace, and what became of its lines.
    pub notes: Vec<String>,
    /// One for each drive.
    pub reports: Vec<Report>,
}

impl Replay {
    /// The files that it reads and writes. A blktrace has one for each CPU.
    pub fn files(&self) -> Uses {
        let traces = Source::files(&self.trace, self.reading.member.as_deref());
        self.drives
            .files()
            .reads("the trace", traces.unwrap_or_default())
    }

    /// Replays it on each drive, and gives `tell` each note as soon as it is known.
    pub fn replay(&self, mut tell: impl FnMut(&str)) -> Result<Replayed> {
        // Before a pipe is waited for.
        self.files().check()?;
        let (drives, args) = (self.drives.find()?, &self.playback);
        ensure!(args.iodepth != Some(0), "--iodepth must be at least 1");
        let source = Source::open(&self.trace, self.reading.member.as_deref())?;
        let trace = Trace::open(source, self.reading.clone())?;
        if trace.format() == Some(Format::RECORDING) && !self.drives.is_given() && args.is_plain() {
            let log = self.drives.latency_log.as_deref();
            let (notes, reports) =
                LatencyLog::during(log, 1, |log| exact::replay(trace.source(), log))?;
            notes.iter().for_each(|note| tell(note));
            return Ok(Replayed { notes, reports });
        }

        let terms = Terms {
            may_prefill: args.may_prefill(),
            capacity: sizing::given_capacity(&drives).filter(|_| !args.wrap),
            ram_limit: sizing::ram_limit(&drives),
            disk: self.reading.disk.as_deref(),
            block_bytes: sizing::block_bytes(&drives),
        };
        let survey = Survey::of(&trace, &terms)?;
        let configs = sizing::configs(&drives, &survey, args.wrap)?;
        let player = Player {
            trace: &trace,
            survey: &survey,
            args,
        };
        let notes = summary::notes(&player, &drives, configs[0].capacity());
        notes.iter().for_each(|note| tell(note));
        let reports = drives.for_each(&configs, |plan| {
            let mut report = player.play(plan)?;
            report.trace = Some(summary::to_json(&player, plan.starts_empty()));
            Ok(report)
        })?;
        Ok(Replayed { notes, reports })
    }
}
