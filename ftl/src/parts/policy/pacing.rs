// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When garbage collection takes its time, for the FTLs that copy a victim's valid pages to a log.

use crate::model::prelude::*;

plug_in! {
    checks { check_settings }
    effects { no_effect }
    topics {
        Pacing "Garbage collection" {
            settings {
                113 gc_mode GcMode, Choice(&["paced", "whole"]), 0,
                    "Whether a victim is copied a page at a time between the host's writes, or whole while a write waits.";
                114 gc_start_blocks GcStartBlocks Fixed, Count { min: 1, max: 1024 }, 1,
                    "A plane collects garbage once it is down to so many erased blocks.";
                115 gc_hard_blocks GcHardBlocks, Count { min: 0, max: 1023 }, 0,
                    "The erased blocks that a plane never falls below. The nearer it comes, the more it copies for each write.";
                79 idle_after_us IdleAfterUs, Micros, 10_000 * US,
                    "How long after its last work the drive, or a plane with a part-copied victim, counts as idle.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::*;
    let get = |key| config.settings.get(key);
    Some(match key {
        _ if get(GcMode) == 0 => return None,
        GcStartBlocks => "with gc_mode=whole, but to keep more blocks out of use",
        GcHardBlocks => "with gc_mode=whole",
        IdleAfterUs if get(SlcCache) + get(IdleBlocks) == 0 => {
            "with gc_mode=whole, and neither slc_cache nor idle_blocks"
        }
        _ => return None,
    })
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let [start, hard] = [Key::GcStartBlocks, Key::GcHardBlocks].map(|key| config.settings.get(key));
    let why = "is not below gc_start_blocks, which leaves no block to copy into";
    SettingError::at_most(Key::GcHardBlocks, hard, start - 1, why)
}

/// Runs `work`, which may collect garbage on `plane`, at the pace of the host's writes. `room` says
/// for how many of its pages that has made room.
pub(crate) fn paced<T, F: Flash<T>, R>(
    flash: &mut F,
    plane: u64,
    work: impl FnOnce(&mut F) -> Result<R>,
    room: impl FnOnce(&R) -> u64,
) -> Result<R> {
    flash.begin_collection(plane);
    let outcome = work(flash);
    flash.end_collection(outcome.as_ref().map_or(0, room));
    outcome
}
