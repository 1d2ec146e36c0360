// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The experiments of Yangwook Kang, *High-Performance, Reliable Object-Based NVRAM Devices*.

pub(crate) mod muninn;
pub(crate) mod nvram;
pub(crate) mod object;
pub(crate) mod tasklet;

use fastrand::Rng;

/// One of `count`, of which the first fifth get four fifths of the draws, and so on within that fifth.
fn pareto(rng: &mut Rng, count: u64) -> u64 {
    (rng.f64().powf(0.2_f64.ln() / 0.8_f64.ln()) * count as f64) as u64
}
