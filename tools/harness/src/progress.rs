// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Progress bars, on a terminal, for what takes a while.

use crate::signals;
use anyhow::Result;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

/// A bar appears once its work has taken this long.
const SHOW_AFTER: Duration = Duration::from_millis(500);
/// The steps between two looks at the clock and the signals.
const STRIDE: u64 = 64;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A bar on standard error, which appears only if the work takes a while.
pub struct Progress {
    name: &'static str,
    start: Instant,
    done: u64,
    steps: u64,
    bar: Option<ProgressBar>,
}

impl Progress {
    /// For work of so many `steps`.
    pub fn new(name: &'static str, steps: u64) -> Self {
        Self {
            name,
            start: Instant::now(),
            done: 0,
            steps,
            bar: None,
        }
    }

    /// Counts a step. Fails if a signal has been caught.
    #[inline(always)]
    pub fn step(&mut self) -> Result<()> {
        self.done += 1;
        if self.done % STRIDE == 0 || self.steps < STRIDE {
            self.show()
        } else {
            Ok(())
        }
    }

    /// Counts so many `steps` at once.
    pub fn advance(&mut self, steps: u64) -> Result<()> {
        self.done += steps;
        self.show()
    }

    fn show(&mut self) -> Result<()> {
        if self.bar.is_none() && self.start.elapsed() > SHOW_AFTER {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left")?;
            let bar = ProgressBar::new(self.steps)
                .with_style(style)
                .with_message(self.name);
            self.bar = Some(BARS.add(bar.with_finish(ProgressFinish::AndClear)));
        }
        self.bar.iter().for_each(|bar| bar.set_position(self.done));
        signals::check()
    }
}

/// Says something on standard error, clear of the bars.
pub fn say(text: impl std::fmt::Display) {
    BARS.suspend(|| eprintln!("flashbed: {text}"));
}
