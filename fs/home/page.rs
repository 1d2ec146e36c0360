// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block of a file on its way to the device.

use crate::{
    flashbed::Segments,
    vfs::{PageData, UserPage, WritebackFolio},
};
use kernel::prelude::*;

pub(crate) enum Page {
    Cached(WritebackFolio),
    Direct(UserPage),
}

impl Page {
    pub(super) fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        match self {
            Self::Cached(folio) => folio.add_to(segments),
            Self::Direct(page) => page.add_to(segments),
        }
    }

    /// It has been written and has its pointer, if `errno` is 0.
    pub(crate) fn end(self, errno: i32) {
        let status = kernel::error::to_result(-errno);
        match self {
            Self::Cached(folio) => folio.end(status),
            Self::Direct(page) => page.end(status),
        }
    }
}
