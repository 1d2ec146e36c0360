// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a crash test has found.

use super::{
    history::{Crash, History},
    process::Verdict,
};
use flashbed_ftl::drive::{commands::Spec, crash::Kind, Extent};
use serde_json::{json, Value};
use std::{fmt, path::PathBuf};

/// The most rows of a failure that are shown in a row, of those that were kept and of those that were lost.
const MAX_RUN: usize = 8;

/// What became of a request in a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    Kept,
    Lost,
    /// Parts of it were lost.
    Torn,
    /// It came after the cut.
    Late,
}

impl Fate {
    fn word(self) -> &'static str {
        match self {
            Self::Kept => "kept",
            Self::Lost => "lost",
            Self::Torn => "torn",
            Self::Late => "too late",
        }
    }
}

/// A request or a mark near a cut.
#[derive(Clone, Debug)]
struct Row {
    /// Its place in the log, from 1.
    number: usize,
    kind: Kind,
    name: &'static str,
    extent: Extent,
    fate: Fate,
    lost: Vec<Extent>,
    text: Option<String>,
}

/// Users' text, on one line and without control characters.
fn shown(text: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(text))
}

fn counted(count: usize, noun: &str, plural: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}

impl Row {
    fn of(history: &History, crash: &Crash, index: usize) -> Self {
        let entry = &history.entries[index];
        let (kind, extent) = (entry.logged.kind, entry.logged.extent);
        let own = Crash {
            lost: entry
                .atoms
                .clone()
                .filter(|&atom| crash.loses(atom))
                .collect(),
            point: crash.point,
        };
        let name = match kind {
            Kind::Write => "write",
            Kind::WriteThrough => "FUA write",
            Kind::AtomicWrite => "atomic write",
            Kind::Discard => "discard",
            Kind::WriteZeroes => "write-zeroes",
            Kind::Flush => "flush",
            Kind::Mark => "mark",
            Kind::ZoneReset => "zone reset",
            Kind::ZoneResetAll => "reset of all zones",
            Kind::ZoneFinish => "zone finish",
            _ => Spec::numbered(entry.logged.subtype).map_or("command", |spec| spec.name),
        };
        let fate = match own.lost.len() {
            _ if index >= crash.point => Fate::Late,
            0 => Fate::Kept,
            count if count == entry.atoms.len() => Fate::Lost,
            _ => Fate::Torn,
        };
        let losses = history.losses(&own).into_iter();
        let text = history
            .mark_before(index + 1)
            .filter(|_| kind == Kind::Mark);
        Self {
            number: index + 1,
            kind,
            name,
            extent,
            fate,
            lost: losses
                .map(|loss| Extent {
                    offset: loss.offset,
                    len: loss.len,
                })
                .collect(),
            text: text.map(|text| String::from_utf8_lossy(text).into()),
        }
    }

    fn is_change(&self) -> bool {
        !matches!(self.kind, Kind::Flush | Kind::Mark)
    }

    fn to_json(&self) -> Value {
        let range = |extent: &Extent| json!({"offset": extent.offset, "length": extent.len});
        json!({
            "request": self.number,
            "kind": self.name,
            "offset": self.extent.offset,
            "length": self.extent.len,
            "lost": Vec::from_iter(self.lost.iter().map(range)),
        })
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Extent { offset, len } = self.extent;
        let fate = if self.is_change() || self.fate == Fate::Late {
            self.fate.word()
        } else {
            ""
        };
        write!(f, "{:>8}  {fate:8}  {}", self.number, self.name)?;
        match &self.text {
            Some(text) => write!(f, " {}", shown(text.as_bytes()))?,
            None if len > 0 => write!(f, " of {len} bytes at {offset} (sector {})", offset / 512)?,
            None if matches!(self.kind, Kind::ZoneReset | Kind::ZoneFinish) => {
                write!(f, " at {offset}")?
            }
            None => {}
        }
        if self.fate == Fate::Torn {
            let parts = self
                .lost
                .iter()
                .map(|part| format!("{} at {}", part.len, part.offset));
            write!(f, ", without {}", Vec::from_iter(parts).join(", "))?;
        }
        Ok(())
    }
}

/// The first state that failed, as small as it could be made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// Its place among the states, from 1, before it was shrunk.
    pub state: usize,
    /// Of the check on it.
    pub verdict: Verdict,
    /// The last before the cut.
    pub mark: Option<Vec<u8>>,
    /// Where it has been saved, and the line of shell that checks it again.
    pub saved: Option<(PathBuf, String)>,
    point: usize,
    /// From the flush before the first loss to the one after the cut.
    rows: Vec<Row>,
}

impl Failure {
    pub(super) fn new(history: &History, state: usize, crash: &Crash, verdict: Verdict) -> Self {
        let is_flush = |&index: &usize| history.entries[index].logged.kind == Kind::Flush;
        let lost = history.lost_entries(crash).first().copied();
        let before = (0..lost.unwrap_or(crash.point)).rfind(is_flush);
        let after = (crash.point..history.end()).find(is_flush);
        let first = lost.unwrap_or(before.map_or(0, |flush| flush + 1));
        let indices = before.into_iter().chain(first..crash.point).chain(after);
        Self {
            state,
            verdict,
            mark: history.mark_before(crash.point).map(Vec::from),
            saved: None,
            point: crash.point,
            rows: indices
                .map(|index| Row::of(history, crash, index))
                .collect(),
        }
    }

    fn changes(&self, is_kept: bool) -> impl Iterator<Item = &Row> {
        self.rows
            .iter()
            .filter(move |row| row.is_change() && (row.fate == Fate::Kept) == is_kept)
    }

    fn to_json(&self) -> Value {
        let flush = |row: Option<&Row>, fate| {
            row.filter(|row| row.kind == Kind::Flush && row.fate == fate)
                .map(|row| row.number)
        };
        json!({
            "state": self.state,
            "check": self.verdict.ending.to_string(),
            "output": self.verdict.output,
            "mark": self.mark.as_deref().map(String::from_utf8_lossy),
            "cut_after_request": self.point,
            "flush_before": flush(self.rows.first(), Fate::Kept),
            "flush_after": flush(self.rows.last(), Fate::Late),
            "lost": Vec::from_iter(self.changes(false).map(Row::to_json)),
            "kept": Vec::from_iter(self.changes(true).map(Row::to_json)),
            "image": self.saved.as_ref().map(|(path, _)| path.to_string_lossy()),
            "reproduce": self.saved.as_ref().map(|(_, line)| line),
        })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "The first is state {}. ", self.state)?;
        match (self.changes(false).count(), self.changes(true).count()) {
            _ if self.point == 0 => writeln!(f, "The check fails on the device as it was before the workload; prepare that first, as with mkfs."),
            (0, _) => writeln!(f, "It fails even if the power is cut with nothing lost:"),
            (lost, kept) => writeln!(f, "It fails with as little as {} lost, and {} kept:", counted(lost, "write", "s"), counted(kept, "later one", "s")),
        }?;
        if self.point > 0 {
            writeln!(f, "\n request")?;
            let (early, late) = self
                .rows
                .split_at(self.rows.partition_point(|row| row.fate != Fate::Late));
            if early.first().is_none_or(|row| row.kind != Kind::Flush) {
                writeln!(f, "{:20}(no flush since the start)", "")?;
            }
            for run in early.chunk_by(|a, b| (a.fate == Fate::Kept) == (b.fate == Fate::Kept)) {
                let (head, rest) = run.split_at(if run.len() > MAX_RUN {
                    MAX_RUN / 2
                } else {
                    run.len()
                });
                let (hidden, tail) = rest.split_at(rest.len().saturating_sub(MAX_RUN / 2));
                head.iter().try_for_each(|row| writeln!(f, "{row}"))?;
                if !hidden.is_empty() {
                    writeln!(f, "{:20}({} more; --json has them)", "", hidden.len())?;
                }
                tail.iter().try_for_each(|row| writeln!(f, "{row}"))?;
            }
            writeln!(f, "{:20}-- the power is cut --", "")?;
            match late.first() {
                Some(flush) => writeln!(f, "{flush}"),
                None => writeln!(f, "{:20}(no flush follows)", ""),
            }?;
        }
        let mark = self
            .mark
            .as_deref()
            .map_or("no mark".into(), |mark| format!("the mark {}", shown(mark)));
        write!(f, "\nAfter {mark}, the check {}", self.verdict.ending)?;
        f.write_str(if self.verdict.output.is_empty() {
            "."
        } else {
            ":"
        })?;
        for line in self.verdict.output.lines() {
            write!(
                f,
                "\n    {}",
                line.replace(|c: char| c.is_control() && c != '\t', "?")
            )?;
        }
        match &self.saved {
            Some((path, line)) => write!(
                f,
                "\n\nThe state is saved as {}. To check it again:\n    {line}",
                path.display()
            ),
            None => Ok(()),
        }
    }
}

/// The outcome of a crash test.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// The writes, the flushes and the marks in the log.
    pub logged: [usize; 3],
    /// Those that were checked.
    pub states: usize,
    /// Those of them that failed.
    pub failed: usize,
    /// Whether they were all that the log allows.
    pub is_complete: bool,
    /// For a ready check: how often a file was synced with new contents.
    pub synced_files: Option<usize>,
    /// The checks that ran at once.
    pub jobs: usize,
    /// That of the choice of states.
    pub seed: u64,
    /// The first.
    pub failure: Option<Failure>,
    /// What weakens the result. They have been said on standard error.
    pub warnings: Vec<String>,
}

impl Findings {
    /// As `flashbed crashtest --json` prints it.
    pub fn to_json(&self) -> Value {
        let [writes, flushes, marks] = self.logged;
        json!({
            "states": self.states,
            "failed": self.failed,
            "complete": self.is_complete,
            "seed": self.seed,
            "jobs": self.jobs,
            "log": {"writes": writes, "flushes": flushes, "marks": marks},
            "synced_files": self.synced_files,
            "failure": self.failure.as_ref().map(Failure::to_json),
            "warnings": self.warnings,
        })
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [writes, flushes, marks] = self.logged;
        let [writes, flushes, marks] = [
            counted(writes, "write", "s"),
            counted(flushes, "flush", "es"),
            counted(marks, "mark", "s"),
        ];
        write!(f, "Logged {writes}, {flushes} and {marks}")?;
        if let Some(files) = self.synced_files {
            write!(f, ", with {}", counted(files, "synced file", "s"))?;
        }
        let scope = if self.is_complete {
            ", which is all that there are"
        } else {
            ""
        };
        write!(
            f,
            ".\nChecked {}{scope}: {} failed.",
            counted(self.states, "state", "s"),
            self.failed
        )?;
        self.failure
            .iter()
            .try_for_each(|failure| write!(f, "\n\n{failure}"))
    }
}
