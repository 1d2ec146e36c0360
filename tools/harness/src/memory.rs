// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Simulations that share the process's memory, and the errors of those that run out of it.

use anyhow::{Context, Error, Result};
use flashbed_client::{machine_ram, memory_limit, new_flash, share_ram};
use flashbed_ftl::{drive::Drive, memory::Platform, settings::Config};
use std::{
    num::NonZero,
    panic::resume_unwind,
    sync::{
        atomic::{AtomicUsize, Ordering},
        mpsc, RwLock,
    },
    thread,
};

/// No thread is started that would have less than this, with its stack.
const LEAST_SHARE: u64 = 32 << 20;

/// By its words, since the model, a channel and the reader of traces each have errors of their own.
fn is_about_memory(message: &str) -> bool {
    message.contains("ram_limit") || message.contains("memory")
}

/// The message of `error`, with the limit of the process if memory has run out under one.
pub fn explain(error: &Error) -> String {
    let message = format!("{error:#}");
    match memory_limit().map(|limit| limit.to_string()) {
        Some(limit) if is_about_memory(&message) && !message.contains(&limit) => {
            format!("{message} ({limit})")
        }
        _ => message,
    }
}

/// An erased drive, which keeps to this thread's share of the RAM.
pub(crate) fn new_drive<P: Platform>(config: &Config) -> Result<Drive<P>> {
    let drive = new_flash(config).and_then(|flash| Drive::with_flash(config, flash));
    drive.context("cannot make the drive")
}

/// Does `work` for each of `items`, `jobs` at a time or on all cores, and gives `finish` each
/// item's position and outcome. An error of `finish` ends it.
///
/// The threads have equal shares of the RAM. Work that its share is too small for is done again
/// alone, so that no outcome depends on what ran beside it.
pub(crate) fn side_by_side<T: Sync, R>(
    items: &[T],
    jobs: Option<usize>,
    work: impl Fn(&T) -> Result<R> + Sync,
    finish: impl Fn(usize, Result<R>) -> Result<()> + Sync,
) -> Result<()> {
    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    let affordable = (machine_ram() / LEAST_SHARE) as usize;
    let threads = jobs.unwrap_or_else(cores).min(items.len()).min(affordable);
    let (next, ram) = (AtomicUsize::new(0), RwLock::new(()));
    let attempt = |item| {
        let shared = {
            let _with_others = ram.read();
            share_ram(threads, || work(item))
        };
        match shared {
            Err(error) if threads > 1 && is_about_memory(&format!("{error:#}")) => {
                let _alone = ram.write();
                work(item)
            }
            outcome => outcome,
        }
    };
    let stop = |_: &Error| next.store(items.len(), Ordering::Relaxed);
    let worker = || loop {
        let at = next.fetch_add(1, Ordering::Relaxed);
        let Some(item) = items.get(at) else {
            return Ok(());
        };
        finish(at, attempt(item)).inspect_err(stop)?;
    };
    thread::scope(|scope| {
        // If a thread cannot be started, the others do its part.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, worker).ok();
        let others = Vec::from_iter((1..threads).map_while(spawn));
        others.into_iter().fold(worker(), |outcome, other| {
            outcome.and(other.join().unwrap_or_else(|panic| resume_unwind(panic)))
        })
    })
}

/// The same on all cores, with the outcomes in the order of `items`.
pub(crate) fn map_side_by_side<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<Result<R>>> {
    let (sender, outcomes) = mpsc::channel();
    side_by_side(items, None, work, |at, outcome| {
        sender
            .send((at, outcome))
            .ok()
            .context("the outcome has nowhere to go")
    })?;
    let mut outcomes = Vec::from_iter(outcomes.try_iter());
    outcomes.sort_by_key(|&(at, _)| at);
    Ok(outcomes.into_iter().map(|(_, outcome)| outcome).collect())
}
