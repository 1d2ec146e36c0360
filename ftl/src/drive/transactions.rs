// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Transactions.

use super::{Drive, Medium};
use crate::model::prelude::*;

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    pub(super) fn forget_transactions(&mut self) {}
}
