// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The section `commands`: sub-typed commands that run in the drive.
//!
//! ```text
//! number name Scope Effect [Special], data Flow, descriptors Flow [, only "ftl"] => function;
//! ```

use crate::model::{
    drive::{Drive, Medium},
    parts::command::{Call, Effect, Flow, Scope, Spec, Special},
    prelude::*,
};

macro_rules! rows {
    (commands $last:tt; $($me:tt { $(
        $number:literal $name:ident $scope:ident $effect:ident $($special:ident)?,
        data $data:ident, descriptors $descriptors:ident $(, only $ftl:literal)? => $($run:ident)::+;
    )* })*) => {
        impl Spec {
            /// Every command that runs in the drive, by their numbers.
            pub const ALL: &[Self] = &sorted!([$($(Self {
                number: $number,
                name: stringify!($name),
                scope: Scope::$scope,
                effect: Effect::$effect,
                data: Flow::$data,
                descriptors: Flow::$descriptors,
                special: [$(Special::$special,)? Special::No][0],
                only: [$(Some($ftl),)? None][0],
            },)*)*], |spec| spec.number);
        }

        $($(const _: () = assert!(
            matches!(($number, is_extension!($me)), (1..192, false) | (192..256, true)),
            "an extension numbers its commands from 192 to 255",
        );)*)*

        #[deny(unreachable_patterns)]
        pub(crate) fn run_command<P: Platform, F: Medium<P>>(
            number: u32, drive: &mut Drive<P, F>, call: &mut Call<'_, P::Payload>,
        ) -> Result<Nanos> {
            // So that a name that comes twice is an error.
            #[allow(dead_code, non_camel_case_types)]
            enum Names { $($($name,)*)* }
            match number {
                $($($number => within!($me $($run)::+)(drive, call),)*)*
                _ => Err(Error::Unsupported),
            }
        }
    };
}
pub(crate) use rows;
gather!(commands => commands);
