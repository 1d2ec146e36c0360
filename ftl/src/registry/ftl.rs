// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sections `ftl`, `checks` and `effects`.
//!
//! ```text
//! ftl {
//!     Type: Interface, Family, takes [Topic, ...];
//!     "name" [takes [Topic, ...]] "Summary";
//! }
//! checks { function }
//! effects { function }
//! ```
//!
//! Beside its [`Ftl`] type, with `Clone` and a `new(config, memory)`, an FTL's module has `blocks_needed(config)`: it
//! checks the FTL's own settings, and returns the least flash that it works in. The function in `checks`
//! runs before that, for every drive. The one in `effects` is asked about each setting of a topic that a
//! drive takes. If the others leave it no effect, it returns the words that follow "has no effect".

use crate::model::{
    interface::{Description, Family, Interface},
    parts::{
        chunk::{self, Body, Chunk},
        command::{Call, Spec},
        ftl::{Data, Ftl, Waiting, ZoneFill},
        sharing::{Change, ShareTable},
        store::ObjectStore,
    },
    prelude::*,
    request::Command,
    settings::Topic,
    upcall::{FlushRequest, Migration},
};
use core::ops::Range;

/// How an FTL's commands reach it.
pub(crate) trait Registered<P: Platform> {
    /// The drive's FTL, if it is this one.
    fn of(any: &mut AnyFtl<P>) -> Result<&mut Self>;
}

macro_rules! topics {
    ([$($topic:ident),*]) => { &[$(Topic::$topic,)*] };
}

macro_rules! rows {
    (checks $last:tt; $($me:tt { $check:ident })*) => {
        pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
            $(within!($me $check)(config)?;)*
            Ok(())
        }
    };
    (effects $last:tt; $($me:tt { $effect:ident })*) => {
        pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
            None$(.or_else(|| within!($me $effect)(config, key)))*
        }
    };
    (ftl $last:tt; $($me:tt {
        $ftl:ident: $interface:ident, $family:ident, takes $topics:tt;
        $($name:literal $(takes [$($own:ident),*])? $summary:literal;)*
    })*) => {
        /// The values of the `ftl` setting.
        pub const NAMES: &[&str] = &[$($($name,)*)*];
        /// The same, with what they are.
        pub const ALL: &[Description] = &[$($(Description {
            name: $name,
            summary: $summary,
            interface: Interface::$interface,
            family: Family::$family,
            is_extension: is_extension!($me),
            topics: [topics!($topics), topics!([$($($own),*)?])],
        },)*)*];
        $($(const _: () = assert!($name.len() < 16, "the name of an FTL has at most 15 bytes");)*)*

        #[deny(unreachable_patterns)]
        pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
            match config.ftl.name {
                $($($name)|* => within!($me blocks_needed)(config),)*
                _ => Ok(0),
            }
        }

        /// Whichever FTL a drive has.
        #[allow(clippy::enum_variant_names)]
        pub(crate) enum AnyFtl<P: Platform> {
            $($ftl(Boxed<P, within!($me $ftl<P>)>),)*
        }

        impl<P: Platform + Clone> Clone for AnyFtl<P> {
            fn clone(&self) -> Self {
                match self {
                    $(Self::$ftl(ftl) => Self::$ftl(Clone::clone(ftl)),)*
                }
            }
        }

        impl<P: Platform> AnyFtl<P> {
            pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
                match config.ftl.name {
                    $($($name)|* => off_stack::<P, _>(|| <within!($me $ftl<P>)>::new(config, memory)).map(Self::$ftl),)*
                    _ => Err(Error::Corrupt("the FTL is not registered")),
                }
            }
        }

        $(impl<P: Platform> Registered<P> for within!($me $ftl<P>) {
            #[inline]
            fn of(any: &mut AnyFtl<P>) -> Result<&mut Self> {
                match any {
                    AnyFtl::$ftl(ftl) => Ok(ftl),
                    _ => Err(Error::Unsupported),
                }
            }
        })*

        /// Evaluates `$call` with `$inner` bound to the FTL inside `$any`.
        macro_rules! dispatch {
            ($any:expr, $inner:ident => $call:expr) => {
                match $any {
                    $(AnyFtl::$ftl($inner) => $call,)*
                }
            };
        }
    };
}
pub(crate) use rows;
gather!(checks => ftl);
gather!(effects => ftl);
gather!(ftl => ftl);

/// Passes each of these methods on to the FTL inside.
macro_rules! forward {
    ($($(#[$inline:meta])? fn $method:ident(&$($mut:ident)?; $($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        $($(#[$inline])? fn $method(&$($mut)? self, $($argument: $type),*) -> $result {
            dispatch!(self, ftl => Ftl::<P>::$method(&$($mut)? **ftl, $($argument),*))
        })*
    };
}

impl<P: Platform> Ftl<P> for AnyFtl<P> {
    fn inherit(&mut self, old: &mut Self) {
        dispatch!(self, new => Registered::of(old).map_or((), |old| Ftl::<P>::inherit(&mut **new, old)));
    }

    forward! {
        #[inline(always)]
        fn read_data(&mut; flash: &mut impl Flash<P::Payload>, unit: Logical, now: Nanos) -> Result<Option<Data<P::Payload>>>;
        fn read(&mut; flash: &mut impl Flash<P::Payload>, unit: Logical, now: Nanos) -> Result<Option<(Cell<P::Payload>, Nanos)>>;
        #[inline] fn begin_read(&mut; bytes: u64) -> ();
        fn locate(&; flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical>;
        fn holds(&; flash: &impl Flash<P::Payload>, unit: Logical) -> bool;
        fn starts_page(&; previous: Logical, unit: Logical) -> bool;
        fn gathers(&; unit: Logical) -> bool;
        fn write(&mut; flash: &mut impl Flash<P::Payload>, cells: &mut [Cell<P::Payload>], now: Nanos) -> Result<Nanos>;
        fn discard(&mut; flash: &mut impl Flash<P::Payload>, units: Range<u64>, now: Nanos) -> Result<Nanos>;
        fn commit(&mut; flash: &mut impl Flash<P::Payload>, changes: &[Change], cells: &mut [Cell<P::Payload>], now: Nanos) -> Result<Nanos>;
        fn share_table(&;) -> Option<&ShareTable<P>>;
        fn flush(&mut; flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos>;
        fn has_unflushed(&;) -> bool;
        fn map_bytes(&;) -> u64;
        fn set_times(&mut; config: &Config) -> ();
        fn report(&; stats: &mut Stats) -> ();
        fn visit_live(&mut; flash: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result;
        fn check(&; flash: &impl Flash<P::Payload>) -> Result;
        #[inline(always)] fn admit_request(&; flash: &impl Flash<P::Payload>, request: Command, now: Nanos) -> Result;
        #[inline] fn admit_call(&; flash: &impl Flash<P::Payload>, spec: &Spec, call: &Call<'_, P::Payload>, now: Nanos) -> Result;
        #[inline(always)] fn is_sure_of_room(&; unit: Logical, waiting: impl FnOnce() -> u64) -> bool;
        fn has_room(&; flash: &impl Flash<P::Payload>, unit: Logical) -> bool;
        #[inline] fn free_units(&;) -> u64;
        fn stream_room(&; stream: u8) -> u64;
        #[inline] fn next_due(&;) -> Nanos;
        fn pause_padding(&mut; held: &Range<Nanos>) -> ();
        fn advance(&mut; flash: &mut impl Flash<P::Payload>, then: Nanos, now: Nanos) -> Result;
        fn idle_work(&mut; flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<bool>;
        fn recover(&mut; flash: &mut Nand<P>, now: Nanos) -> Result<u64>;
        fn sequence_of(&; flash: &impl Flash<P::Payload>, unit: Logical) -> u64;
        fn last_sequence(&; flash: &Nand<P>, of_drive: u64) -> Result<u64>;
        fn drain(&mut; flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos>;
        fn is_own_address(&; address: Logical) -> bool;
        fn next_waiting(&; from: u64) -> Option<Waiting<'_, P::Payload>>;
        fn restore_waiting(&mut; flash: &mut Nand<P>, offset: u64, cell: Cell<P::Payload>, now: Nanos) -> Result<u64>;
        fn chunk_kinds(&;) -> u32;
        fn save_chunk(&; kind: u32, from: u64, chunk: &mut Chunk<'_>) -> Option<u64>;
        fn restore_chunk(&mut; kind: u32, is_first: bool, body: &mut Body<'_>, memory: &mut Memory) -> chunk::Result;
        #[inline] fn upcall_mark(&;) -> u64;
        fn next_migration(&; flash: &impl Flash<P::Payload>, after: u64) -> Option<Migration>;
        fn flush_request(&; after: u64, now: Nanos) -> Option<FlushRequest>;
        fn blocked_until(&; now: Nanos) -> Option<Nanos>;
        fn objects(&mut; is_writable: bool) -> Option<&mut dyn ObjectStore<P::Payload>>;
        fn next_used_zone(&; from: u64) -> Option<(u64, ZoneFill)>;
        fn finish_zone(&mut; flash: &mut impl Flash<P::Payload>, zone: u64, now: Nanos) -> Result<Nanos>;
        fn reset_zone(&mut; flash: &mut impl Flash<P::Payload>, zone: u64, now: Nanos) -> Result<Nanos>;
    }
}

/// The value of the `ftl` setting for `name`.
pub(crate) const fn position_of(name: &str) -> u64 {
    let (mut rest, mut position) = (NAMES, 0);
    while let [first, others @ ..] = rest {
        let (mut a, mut b) = (first.as_bytes(), name.as_bytes());
        while let ([x, xs @ ..], [y, ys @ ..]) = (a, b) {
            if *x != *y {
                break;
            }
            (a, b) = (xs, ys);
        }
        if a.is_empty() && b.is_empty() {
            break;
        }
        (rest, position) = (others, position + 1);
    }
    position
}
