// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The one place that knows all plug-ins. It makes the enums, tables and dispatch of their rows.

/// Calls the `rows!` of the module `$maker` with each plug-in's path and its rows of `$section`.
macro_rules! gather {
    ($section:ident => $maker:ident) => {
        visit! {
            $section
            [base::settings::table] [flash::settings] [drive::settings] [drive::queue] [nvme::settings]
            [drive::write_faults] [drive::zones]
            [drive::cuts] [drive::survivors]
            [drive::commands::logical] [drive::commands::mapped] [drive::commands::atomic] [drive::commands::delay]
            [drive::commands::object]
            [parts::store] [parts::policy] [parts::allocation] [parts::page_mapping] [parts::slc]
            [parts::translation] [parts::translation::aps] [parts::segments]
            [ftls] [extension]
            [registry::$maker];
        }
    };
}

/// A path of the plug-in `$me`.
macro_rules! within {
    ([$($me:ident)::+] $($path:tt)*) => { crate::model::$($me)::+::$($path)* };
}

macro_rules! is_extension {
    ([extension $($rest:tt)*]) => {
        true
    };
    ($me:tt) => {
        false
    };
}

/// The array `$rows`, sorted at compile time by the `$number` of each `$row`.
macro_rules! sorted {
    ($rows:expr, |$row:ident| $number:expr) => {{
        let (mut rows, mut at) = ($rows, 1);
        #[allow(clippy::indexing_slicing)]
        while at < rows.len() {
            let (first, second) = (rows[at - 1], rows[at]);
            if {
                let $row = first;
                $number
            } > {
                let $row = second;
                $number
            } {
                (rows[at - 1], rows[at]) = (second, first);
                at -= (at > 1) as usize;
            } else {
                at += 1;
            }
        }
        rows
    }};
}

mod commands;
mod ftl;
mod policies;
mod topics;

pub(crate) use commands::run_command;
pub(crate) use ftl::{blocks_needed, check_settings, no_effect, position_of, AnyFtl, Registered};
pub use ftl::{ALL, NAMES};
pub(crate) use policies::{AnyLeveller, AnyVictimPolicy};
pub use policies::{Gc, WearLevelling};
#[allow(unused_imports)] // Only the kernel module uses it.
pub(crate) use topics::for_each_setting;
pub(crate) use topics::Change;
pub use topics::{Key, Stat, Topic};
