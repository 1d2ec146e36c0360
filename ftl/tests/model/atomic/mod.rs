// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `remap`, `share`, transactions, atomic writes and barriers.

mod costs;
mod cuts;
mod refusals;
mod rig;
