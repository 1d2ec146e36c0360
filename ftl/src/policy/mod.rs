// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The choices that FTLs share: which block to clean, and when to level wear.

/// Declares a policy, whose variants are the values of a setting.
macro_rules! policy {
    ($(#[$doc:meta])* $policy:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $policy {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $policy {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];
            pub(crate) const NAMES: &[&str] = &[$($name,)*];
        }
    };
}

mod bet;
mod cleaning;
mod gc;
mod lazy;
mod objects;
mod owl;
mod saw;
mod wear;

pub(crate) use cleaning::in_place_victim;
pub use cleaning::Cleaning;
pub use gc::Gc;
pub(crate) use lazy::Lazy;
pub use objects::{NvramLevelling, Placement};
pub(crate) use owl::{AccessTable, Scanner};
pub(crate) use saw::Saw;
pub(crate) use wear::Leveller;
pub use wear::WearLevelling;
