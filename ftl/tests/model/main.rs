// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The model, through its public interface.

mod allocation;
mod atomic;
mod bad_ranges;
mod bench;
mod cleaning;
mod conformance;
mod controller;
mod crash;
mod cuts;
mod demand;
mod faults;
mod forge;
mod forks;
mod gc_wait;
mod host;
mod hybrid;
mod images;
mod in_place;
mod laws;
mod levellers;
mod lifetime;
mod live_times;
mod memory;
mod modern;
mod nand;
mod nvme;
mod pacing;
mod padding;
mod queue;
mod requests;
mod schemes;
mod settings;
mod streams;
mod timing;
mod wear;
mod write_buffer;
mod zone_timing;
mod zones;
