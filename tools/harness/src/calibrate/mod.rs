// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Simulated drives against measured ones: how far a profile is off, and the profile that fits.

mod comparison;
mod fit;
mod host;
mod page;
mod simulate;
mod validate;
mod workloads;

pub use comparison::{Compared, Comparison, Figures, Metric};
pub use fit::{Fitted, Fitting, Origin, Quality};
pub use page::html;
pub use validate::{Validated, Validation};
