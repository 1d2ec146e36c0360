// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out the sub-typed commands that ride on bios.

use super::Device;
use crate::sys::block::{Outcome, Request};
use kernel::prelude::*;

impl Device {
    pub(super) fn run_bio(&self, _request: &mut Request) -> Outcome {
        Outcome::Done(Err(EIO))
    }
}
