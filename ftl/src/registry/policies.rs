// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sections `victim_policies` and `wear_levellers`: the values of `gc` and `wear_levelling`.
//!
//! ```text
//! victim_policies { Type "name" [takes [Topic, ...]] "Summary"; }
//! wear_levellers { Variant "name" Type [takes [Topic, ...]] "Summary"; }
//! ```

use crate::model::{
    parts::{
        blocks::{Blocks, Pool},
        policy::{gc::VictimPolicy, wear::Leveller},
    },
    prelude::*,
    settings::Topic,
};

/// Declares the enum whose variants are the values of a setting.
macro_rules! values {
    ($(#[$doc:meta])* $list:ident: $($variant:ident $name:literal [$($topic:ident)*] $summary:literal)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $list {
            $(#[doc = $summary] $variant,)*
        }

        impl $list {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];
            pub(crate) const NAMES: &[&str] = &[$($name,)*];

            /// Each with its name.
            pub fn all() -> impl Iterator<Item = (&'static str, Self)> {
                Self::NAMES.iter().copied().zip(Self::ALL.iter().copied())
            }

            /// What it does, in a line.
            pub fn summary(self) -> &'static str {
                match self {
                    $(Self::$variant => $summary,)*
                }
            }

            pub(crate) fn topics(self) -> &'static [Topic] {
                match self {
                    $(Self::$variant => &[$(Topic::$topic,)*],)*
                }
            }
        }

        // So that a name that comes twice is an error.
        #[deny(unreachable_patterns)]
        const _: fn(&str) -> bool = |name| matches!(name, $($name)|*);
    };
}

macro_rules! rows {
    (victim_policies $last:tt; $($me:tt {
        $($policy:ident $name:literal $(takes [$($topic:ident),*])? $summary:literal;)*
    })*) => {
        values! {
            /// How garbage collection chooses its victim.
            Gc: $($($policy $name [$($($topic)*)?] $summary)*)*
        }

        #[derive(Clone, Copy)]
        pub(crate) enum AnyVictimPolicy {
            $($($policy(within!($me $policy)),)*)*
        }

        impl AnyVictimPolicy {
            pub(crate) fn new(gc: Gc, config: &Config) -> Self {
                match gc {
                    $($(Gc::$policy => Self::$policy(VictimPolicy::new(config)),)*)*
                }
            }

            pub(crate) fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Result<Block> {
                match self {
                    $($(Self::$policy(policy) => policy.victim(blocks, pool),)*)*
                }
                .ok_or(Error::Corrupt("garbage collection finds no victim"))
            }
        }
    };
    (wear_levellers $last:tt; $($me:tt {
        $($variant:ident $name:literal $leveller:ident $(takes [$($topic:ident),*])? $summary:literal;)*
    })*) => {
        values! {
            /// How wear is levelled, beyond using free blocks in turn.
            WearLevelling: $($($variant $name [$($($topic)*)?] $summary)*)*
        }

        /// The leveller that moves data.
        pub(crate) enum AnyLeveller<P: Platform> {
            $($($variant(within!($me $leveller<P>)),)*)*
        }

        impl<P: Platform + Clone> Clone for AnyLeveller<P> {
            fn clone(&self) -> Self {
                match self {
                    $($(Self::$variant(leveller) => Self::$variant(Clone::clone(leveller)),)*)*
                }
            }
        }

        impl<P: Platform> AnyLeveller<P> {
            pub(crate) fn new(config: &Config, parts: u64, memory: &mut Memory) -> Result<Self> {
                match config.transfers {
                    $($(WearLevelling::$variant => Leveller::new(config, parts, memory).map(Self::$variant),)*)*
                }
            }

            pub(crate) fn fills_worn(&self) -> bool {
                match self {
                    $($(Self::$variant(_) => <within!($me $leveller<P>)>::FILLS_WORN,)*)*
                }
            }

            pub(crate) fn cold_partner(
                &mut self, flash: &mut impl Flash<P::Payload>, blocks: &mut Blocks<P>, pool: Pool, worn: (Block, u64),
            ) -> Result<Option<Block>> {
                match self {
                    $($(Self::$variant(leveller) => leveller.cold_partner(flash, blocks, pool, worn),)*)*
                }
            }
        }
    };
}
pub(crate) use rows;
gather!(victim_policies => policies);
gather!(wear_levellers => policies);
