// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Choices that one FTL has, and that programs can name.

use crate::model::prelude::*;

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
            pub(crate) const NAMES: &[&str] = &[$($name,)*];

            /// The value of its setting, `key`.
            pub(crate) fn of(config: &Config, key: Key) -> Option<Self> {
                [$(Self::$variant,)*].get(config.settings.get(key) as usize).copied()
            }
        }
    };
}

policy! {
    /// What becomes of a victim's live units in a nameless FTL.
    Cleaning {
        /// They wait in a capacitor-backed buffer and go back where they were, so keep their names.
        InPlace = "in-place",
        /// They are copied before the erase, and the client is told their new names.
        Migrate = "migrate",
    }
}

policy! {
    /// Which logs `ftl=object` has.
    Placement {
        /// One for all.
        Combined = "combined",
        /// One for data, and one for onodes and the tree.
        Split = "split",
        /// Those two, and a journal of access times.
        SplitAtime = "split+atime",
    }
}

policy! {
    /// How `ftl=nvram` levels wear.
    NvramLevelling {
        /// By swapping objects, nodes and lines whose counters say so.
        Objects = "objects",
        /// By turning all addresses, a line at a time.
        StartGap = "start-gap",
    }
}
