// SPDX-License-Identifier: GPL-2.0 OR MIT

//! SIGINT and SIGTERM, for work that has something to finish first.

use anyhow::{ensure, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::{
    sync::{
        atomic::{AtomicBool, Ordering},
        Arc, LazyLock,
    },
    time::{Duration, Instant},
};

/// Set by the first signal. A second one kills the process as usual.
static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A second set of handlers would take the first signal for the second.
static IS_CATCHING: AtomicBool = AtomicBool::new(false);

/// From now on the first signal is only noted.
pub fn catch() -> Result<()> {
    if IS_CATCHING.swap(true, Ordering::Relaxed) {
        return Ok(());
    }
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, STOP.clone())?;
        signal_hook::flag::register(signal, STOP.clone())?;
    }
    Ok(())
}

/// The same for work that must clean up: also for later signals, which `timeout` sends, and for the hang-up of a
/// terminal, unless that is ignored.
pub(crate) fn catch_all() -> Result<()> {
    IS_CATCHING.store(true, Ordering::Relaxed);
    // SAFETY: Zeros are a valid action, and this only asks for the present one.
    let is_ignored = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(SIGHUP, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    };
    for signal in [SIGINT, SIGTERM]
        .into_iter()
        .chain((!is_ignored).then_some(SIGHUP))
    {
        signal_hook::flag::register(signal, STOP.clone())?;
    }
    Ok(())
}

/// Whether a signal has been caught.
pub fn is_interrupted() -> bool {
    STOP.load(Ordering::Relaxed)
}

/// Fails if so.
pub fn check() -> Result<()> {
    ensure!(!is_interrupted(), "interrupted");
    Ok(())
}

/// Sleeps until `time` after `start`, unless a signal comes.
pub(crate) fn sleep_until(start: Instant, time: Duration) -> Result<()> {
    while let Some(left) = time
        .checked_sub(start.elapsed())
        .filter(|left| !left.is_zero())
    {
        check()?;
        std::thread::sleep(left.min(Duration::from_millis(100)));
    }
    Ok(())
}
