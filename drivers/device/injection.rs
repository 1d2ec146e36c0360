// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Injected time-outs and requeues.

use crate::model::settings::Config;

pub(super) struct Injection;

impl Injection {
    pub(super) fn new(_config: &Config) -> Self {
        Self
    }
}
