// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The NVMe controller, as a host sees it. Opcodes, offsets and statuses are the specification's numbers.

mod admin;
mod commands;
mod format;
mod health;
mod random;
mod rig;
mod vendor;
mod zones;
