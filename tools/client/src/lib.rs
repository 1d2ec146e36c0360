// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands and upcalls, on a flashbed device or on the same model in this process.
//!
//! Code written against [`Channel`] runs on a [`KernelChannel`] in the VM, on an [`Emulator`] in a
//! unit test, and on a [`Split`] over a raw device of either kind.
//!
//! ```
//! use flashbed_client::{Channel, Command, Emulator, Metadata};
//!
//! let mut channel = Emulator::with_settings("ftl=nameless capacity=64MiB")?.channel();
//!
//! let written = channel.run(Command::nameless_write(vec![7; 4096], &[Metadata::default()]))?;
//! assert_eq!(written.latency.as_micros(), 214);
//!
//! let read = channel.run(Command::physical_read(channel.info(), &written.names()))?;
//! assert_eq!(read.command.data, [7; 4096]);
//! # Ok::<(), std::io::Error>(())
//! ```

#[path = "../../../rust/abi.rs"]
pub mod abi;
mod cgroup;
mod channel;
mod command;
mod emulator;
mod forks;
pub mod handlers;
mod info;
mod kernel;
mod kv;
mod local;
mod objects;
mod plain;
mod ram;
mod split;
mod sysfs;
mod transaction;
mod upcall;

pub use channel::{Channel, Handler, Reply, Service, Subscription};
pub use command::{Command, Completion};
pub use emulator::{EmulatedChannel, Emulator};
pub use flashbed_ftl::{
    drive::{BadRange, Control, Spot, Trigger},
    types::{Descriptor, Metadata, Name},
    upcall::{Event, EventKind, FlushRequest, Migration},
};
pub use info::Info;
pub use kernel::KernelChannel;
pub use kv::{KeyValue, Version};
pub use local::Counters;
pub use objects::{Object, Objects, Pattern};
pub use plain::PlainChannel;
pub use ram::{
    has_memory_rlimit, machine_ram, memory_limit, new_flash, resident_bytes, resolve, share_ram,
    MemoryLimit,
};
pub use split::Split;
pub use sysfs::{device_settings, parse_settings};
pub use transaction::Transaction;
pub use upcall::{unit_to_json, Upcall};
