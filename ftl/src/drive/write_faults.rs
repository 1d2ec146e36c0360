// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writes that fail because of their address.

use super::{Drive, Extent, Medium};
use crate::model::prelude::*;

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Fails if `extent` may not be written. Nothing of it has been yet.
    #[inline]
    pub(crate) fn admit_write(&mut self, _extent: Extent) -> Result {
        Ok(())
    }
}

plug_in! {}
