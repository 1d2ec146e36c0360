// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Replays a grid of traces and settings, on all cores or a cluster.

mod grid;
mod parts;
mod slurm;
mod table;

use crate::{
    files,
    ineffective::setting_in,
    progress::{say, Progress},
    report::{Report, WornOut},
};
use anyhow::{anyhow, Result};
use grid::Point;
use parts::Parts;
use rayon::prelude::*;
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
    grid: PathBuf,
    points: Vec<Point>,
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
        Ok(Self {
            grid: grid.into(),
            points: grid::read(grid)?,
            parts: Parts::open(&output)?,
            output,
            is_json: ending == "jsonl" || ending == "json" || prefers_json && ending != "csv",
        })
    }

    fn points(&self, part: Part) -> impl Iterator<Item = &Point> {
        let (index, count) = part.unwrap_or((1, 1));
        self.points.iter().skip(index - 1).step_by(count)
    }

    /// Where the results of `part` are, and each point's report or `error`, if it has finished. For
    /// the whole grid, this writes the output.
    pub fn results(&self, part: Part) -> Result<(&Path, Vec<Option<Value>>)> {
        let results = Vec::from_iter(self.points(part).map(|point| self.parts.load(point)));
        if part.is_some() {
            return Ok((self.parts.folder(), results));
        }
        let row = |(point, result): (_, &Option<_>)| Some(table::row(point, result.as_ref()?));
        let rows = Vec::from_iter(self.points.iter().zip(&results).filter_map(row));
        files::write_file(&self.output, |file| table::write(file, &rows, self.is_json))?;
        Ok((&self.output, results))
    }

    /// The warnings of `results` for the settings that have no effect at any point.
    pub fn ineffective(results: &[Option<Value>]) -> Vec<&str> {
        fn warnings(report: &Value) -> impl Iterator<Item = &str> {
            let all = report["warnings"].as_array().into_iter().flatten();
            all.filter_map(Value::as_str)
        }
        let reports = Vec::from_iter(
            results
                .iter()
                .flatten()
                .filter(|result| result["warnings"].is_array()),
        );
        let is_everywhere = |warning: &&str| {
            let name = setting_in(warning);
            let has = |report: &&Value| warnings(report).any(|other| setting_in(other) == name);
            name.is_some() && reports.iter().all(has)
        };
        let first = reports.first().copied().into_iter().flat_map(warnings);
        first.filter(is_everywhere).collect()
    }

    /// Runs the points that are new or have failed, `jobs` at a time, and returns how many they were.
    pub fn run(&self, part: Part, jobs: Option<u16>) -> Result<usize> {
        let has_failed = |result: Value| result.get("error").is_some();
        let is_left = |point: &&Point| self.parts.load(point).is_none_or(has_failed);
        let points = Vec::from_iter(self.points(part).filter(is_left));
        let progress = Progress::new("sweeping", points.len() as u64);
        let state = Mutex::new((progress, Instant::now()));
        let run = |point: &&Point| {
            let result = point.replay().unwrap_or_else(|error| {
                say(format_args!("{point}: {error:#}"));
                let worn_out = error.downcast_ref::<WornOut>();
                let report = worn_out.and_then(|worn_out| worn_out.reports.first());
                let mut result = report.map_or(json!({}), Report::to_json);
                result["error"] = format!("{error:#}").into();
                result
            });
            self.parts.store(point, &result)?;
            let (progress, next_merge) = &mut *state
                .lock()
                .map_err(|_| anyhow!("another point has crashed"))?;
            if part.is_none() && *next_merge <= Instant::now() {
                let start = Instant::now();
                self.results(None)?;
                *next_merge = Instant::now() + MERGE_PAUSE.max(start.elapsed() * 20);
            }
            progress.step()
        };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(jobs.map_or(0, usize::from))
            .build()?;
        pool.install(|| points.iter().par_bridge().try_for_each(run))?;
        Ok(points.len())
    }
}
