// SPDX-License-Identifier: GPL-2.0 OR MIT

// Gives another module's crate the module `flashbed`. At its root, write:
//
//     include!(env!("FLASHBED_RUST"));

#[allow(dead_code, unreachable_pub, unsafe_code, unused_imports)]
#[path = "client/mod.rs"]
mod flashbed;
