// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The words of `base` and `flash` that nearly every file above those uses.

pub(crate) use crate::model::{
    base::prelude::*,
    flash::{collecting, Cell, Flash, Geometry, Label, Nand, Oob},
};
