// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands that ride on their caller's bio.

use super::Request;

impl Request {
    #[inline]
    pub(super) fn carries_command(&self) -> bool {
        self.as_ptr().is_null()
    }
}
