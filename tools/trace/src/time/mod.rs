// SPDX-License-Identifier: GPL-2.0 OR MIT

//! From the times that a trace has to those at which its requests arrive.
//!
//! The [`Clock`] puts them on one line, where the trace's own clock starts again. Requests that were
//! logged late are then [sorted](Sorted). Those that share a tick of a coarse clock are spread over
//! it, and the [`Pace`] starts them at 0.

mod clock;
mod pace;
mod sort;

pub(crate) use clock::Clock;
pub(crate) use pace::{Grain, Pace};
pub(crate) use sort::{Sorted, Sorter};

pub(crate) const SECOND: u64 = 1_000_000_000;
