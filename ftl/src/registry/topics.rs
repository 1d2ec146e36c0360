// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The section `topics`: settings and counters, in groups that an FTL or a policy `takes`.
//!
//! ```text
//! Variant "Title" [for all] {
//!     settings { number name [| alias] Variant [Live | Timing | Fixed], kind, default, "Meaning."; }
//!     counters { number name Variant "Meaning."; }
//!     levels { number name Variant "Meaning."; }
//! }
//! ```
//!
//! A number is its variant's discriminant, and never changes.

use crate::model::settings::{
    Kind::{self, *},
    GIB, KIB, MIB, PIB, US,
};

/// When a setting can change.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    /// While the drive runs.
    Live,
    /// The same, for a time or a speed. An FTL that keeps a copy hears of it in `Ftl::set_times`.
    Timing,
    /// When a drive is made, from an image too.
    AtStart,
    /// Never, since it decides where data lies on the flash.
    Fixed,
}

/// A row of a plug-in's `settings`. A default of 0 below the range stands for `auto`.
pub(crate) struct Setting {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) change: Change,
    pub(crate) kind: Kind,
    pub(crate) default: u64,
    pub(crate) meaning: &'static str,
    pub(crate) topic: Topic,
}

/// Evaluates an expression of a row. It may name what the plug-in `$me` makes `pub(crate)`.
macro_rules! scoped {
    ([$($me:ident)::+] $value:expr) => {{
        #[allow(unused_imports)]
        use crate::model::$($me)::+::*;
        $value
    }};
}

/// Declares an enum whose variants have these numbers, and their places in an array of values.
macro_rules! numbered {
    ($(#[$doc:meta])* $list:ident: $($me:tt $number:literal $name:ident $variant:ident $meaning:literal)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $list {
            $(#[doc = $meaning] $variant = $number,)*
        }

        impl $list {
            /// All of them, by their numbers.
            pub const ALL: &[Self] = &sorted!([$(Self::$variant,)*], |row| row as u32);

            /// Whether it comes from a folder outside the checkout. Those have the numbers from 1000 to 1999.
            pub const fn is_extension(self) -> bool {
                self as u32 / 1000 == 1
            }

            #[inline]
            pub(crate) const fn slot(self) -> usize {
                // By name, so that a name that comes twice is an error.
                #[allow(non_camel_case_types)]
                enum Slot { $($name,)* }
                match self {
                    $(Self::$variant => Slot::$name as usize,)*
                }
            }
        }

        $(const _: () = assert!(
            $list::$variant.is_extension() == is_extension!($me),
            "an extension numbers its settings and counters from 1000 to 1999",
        );)*
    };
}

/// Defines `for_each_setting!`, which calls a macro with `number name [aliases] Variant meaning;` for each.
macro_rules! define_for_each_setting {
    (($d:tt) $($rows:tt)*) => {
        #[allow(unused_macros)]
        macro_rules! for_each_setting {
            ($d then:ident) => { $d then! { $($rows)* } };
        }
        pub(crate) use for_each_setting;
    };
}

macro_rules! rows {
    (topics $last:tt; $($me:tt { $($topic:ident $title:literal $(for $all:ident)? {
        $(settings { $(
            $number:literal $name:ident $(| $alias:ident)* $key:ident $($change:ident)?,
            $kind:expr, $default:expr, $meaning:literal;
        )* })?
        $(counters { $($counter_number:literal $counter_name:ident $counter:ident $counts:literal;)* })?
        $(levels { $($level_number:literal $level_name:ident $level:ident $shows:literal;)* })?
    })* })*) => {
        /// A group of settings and counters that matter to the same drives.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Topic {
            $($(#[doc(hidden)] $topic,)*)*
        }

        impl Topic {
            /// Every topic, in the order of the manual.
            pub const ALL: &[Self] = &[$($(Self::$topic,)*)*];

            /// Its heading, which it may share with others.
            pub const fn title(self) -> &'static str {
                match self {
                    $($(Self::$topic => $title,)*)*
                }
            }

            /// Whether it matters to every drive.
            pub fn is_for_all(self) -> bool {
                match self {
                    $($(Self::$topic => stringify!($($all)?) == "all",)*)*
                }
            }
        }

        numbered! {
            /// A setting.
            Key: $($($($($me $number $name $key $meaning)*)?)*)*
        }
        define_for_each_setting!(($) $($($($($number $name [$($alias)*] $key $meaning;)*)?)*)*);

        impl Key {
            pub(crate) const fn row(self) -> &'static Setting {
                match self {
                    $($($($(Self::$key => &const { Setting {
                        name: stringify!($name),
                        aliases: &[$(stringify!($alias),)*],
                        change: [$(Change::$change,)? Change::AtStart][0],
                        kind: scoped!($me $kind),
                        default: scoped!($me $default),
                        meaning: $meaning,
                        topic: Topic::$topic,
                    } },)*)?)*)*
                }
            }
        }

        numbered! {
            /// A figure that a device reports: a counter since the last reset, or a level.
            Stat: $($(
                $($($me $counter_number $counter_name $counter $counts)*)?
                $($($me $level_number $level_name $level $shows)*)?
            )*)*
        }

        impl Stat {
            const fn row(self) -> (&'static str, &'static str, bool, Topic) {
                match self {$($(
                    $($(Self::$counter => (stringify!($counter_name), $counts, true, Topic::$topic),)*)?
                    $($(Self::$level => (stringify!($level_name), $shows, false, Topic::$topic),)*)?
                )*)*}
            }
        }
    };
}
pub(crate) use rows;
gather!(topics => topics);

impl Stat {
    /// Its name in sysfs.
    pub const fn name(self) -> &'static str {
        self.row().0
    }

    /// What it counts.
    pub const fn meaning(self) -> &'static str {
        self.row().1
    }

    /// Whether it counts events, so that a reset clears it.
    pub const fn is_counter(self) -> bool {
        self.row().2
    }

    /// What it is about, which decides the drives that it matters to.
    pub const fn topic(self) -> Topic {
        self.row().3
    }
}
