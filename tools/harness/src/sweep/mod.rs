// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Replays a grid of traces and settings, on all cores or a cluster.

mod grid;
mod parts;
mod slurm;
mod table;
mod tally;

pub use tally::Tally;

use crate::{
    files::{self, Uses},
    memory::{self, side_by_side},
    progress::{say, Progress},
    report::{Report, WornOut},
};
use anyhow::{anyhow, ensure, Result};
use grid::Grid;
use parts::Parts;
use serde_json::{json, Value};
use std::{
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, Instant},
};

/// While points finish, the output is rewritten at most this often.
const MERGE_PAUSE: Duration = Duration::from_secs(2);

/// The Ith of N parts of a grid, with I from 1. `None` is all of it.
pub type Part = Option<(usize, usize)>;

/// A grid, and the file that its results go to.
pub struct Sweep {
    grid_file: PathBuf,
    grid: Grid,
    parts: Parts,
    output: PathBuf,
    is_json: bool,
}

impl Sweep {
    /// Reads a grid's TOML file. The results are CSV or JSON lines, as the ending of `output` says,
    /// or else as `prefers_json` does.
    pub fn open(grid: &Path, output: Option<&Path>, prefers_json: bool) -> Result<Self> {
        let usual = grid.with_extension(if prefers_json { "jsonl" } else { "csv" });
        let output = output.map_or(usual, PathBuf::from);
        let ending = output.extension().unwrap_or_default().to_ascii_lowercase();
        let sweep = Self {
            grid_file: grid.into(),
            grid: grid::read(grid)?,
            parts: Parts::beside(&output)?,
            output,
            is_json: ending == "jsonl" || ending == "json" || prefers_json && ending != "csv",
        };
        sweep.files().check()?;
        for (axis, path) in sweep.inputs() {
            sweep.spare_parts(&format!("the {axis}"), path)?;
        }
        sweep.parts.make().map(|()| sweep)
    }

    fn inputs(&self) -> impl Iterator<Item = (&str, &Path)> {
        [("grid", &*self.grid_file)]
            .into_iter()
            .chain(self.grid.files())
    }

    fn files(&self) -> Uses {
        let read = |uses: Uses, (axis, path)| uses.reads(&format!("the {axis}"), [path]);
        let uses = self.inputs().fold(Uses::default(), read);
        uses.writes("--output", [&self.output])
    }

    /// Fails if the file that messages call `name` is one of those that the points write.
    fn spare_parts(&self, name: &str, path: &Path) -> Result<()> {
        ensure!(
            !self.parts.owns(path),
            "the sweep would write over {name} {}; keep it outside {}",
            path.display(),
            self.parts.folder().display()
        );
        Ok(())
    }

    fn indices(&self, part: Part) -> impl Iterator<Item = usize> {
        let (index, count) = part.unwrap_or((1, 1));
        (index - 1..self.grid.len()).step_by(count)
    }

    /// Where the results of `part` are, and how its points stand. For the whole grid, this writes
    /// the output. It has one point's report in memory at a time.
    pub fn results(&self, part: Part) -> Result<(&Path, Tally)> {
        let mut tally = Tally::default();
        let rows = self.indices(part).filter_map(|index| {
            let point = self.grid.point(index);
            let result = self.parts.load(&point);
            tally.count(result.as_ref());
            Some(table::row(&point, &result?))
        });
        if part.is_some() {
            rows.for_each(drop);
            return Ok((self.parts.folder(), tally));
        }
        files::write_file(&self.output, |file| match self.is_json {
            true => table::write_json(file, rows),
            false => table::write_csv(file, rows, self.parts.folder()),
        })?;
        Ok((&self.output, tally))
    }

    /// Runs the points that are new or have failed, `jobs` at a time, and returns how many they were.
    pub fn run(&self, part: Part, jobs: Option<u16>) -> Result<usize> {
        let has_failed = |result: Value| result.get("error").is_some();
        let is_left = |&index: &usize| {
            let result = self.parts.load(&self.grid.point(index));
            result.is_none_or(has_failed)
        };
        let left = Vec::from_iter(self.indices(part).filter(is_left));
        let progress = Progress::new("sweeping", left.len() as u64);
        let state = Mutex::new((progress, Instant::now()));
        let replay = |&index: &usize| self.grid.point(index).replay();
        side_by_side(&left, jobs.map(usize::from), replay, |at, outcome| {
            let point = self.grid.point(left[at]);
            let result = outcome.unwrap_or_else(|error| {
                let message = memory::explain(&error);
                say(format_args!("{point}: {message}"));
                let worn_out = error.downcast_ref::<WornOut>();
                let report = worn_out.and_then(|worn_out| worn_out.reports.first());
                let mut result = report.map_or(json!({}), Report::to_json);
                result["error"] = message.into();
                result
            });
            self.parts.store(&point, &result)?;
            let (progress, next_merge) = &mut *state
                .lock()
                .map_err(|_| anyhow!("another point has crashed"))?;
            if part.is_none() && *next_merge <= Instant::now() {
                let start = Instant::now();
                self.results(None)?;
                *next_merge = Instant::now() + MERGE_PAUSE.max(start.elapsed() * 20);
            }
            progress.step()
        })?;
        Ok(left.len())
    }
}
