// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The policies that FTLs share: garbage collection's choice of a victim, and wear levelling.

mod choices;

// The order is that of the settings' values, so a new one goes at the end.
plug_ins! {
    mod gc;
    mod wear;
    mod bet;
    mod lazy;
    mod owl;
    mod saw;
    mod pacing;
}

pub use crate::model::registry::{Gc, WearLevelling};
pub use choices::{Cleaning, NvramLevelling, Placement};
