// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The states of a crash log, on simulated drives.

mod choice;
mod host;
mod promises;
