// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The tracepoints.

use crate::{device::Device, sys::abi::flashbed_command};

/// A sub-typed `command` has been carried out, refused or answered, and has its results filled in.
pub(crate) fn command(_device: &Device, _command: &flashbed_command) {}
