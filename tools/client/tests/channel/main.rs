// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What every channel does. These run on an emulator, and in the VM on the module as well.

mod commands;
mod faults;
mod forwarding;
mod fsdv;
mod migration;
mod plain;
mod property;
mod raw;
mod rig;
mod split;
mod stores;
mod transactions;
