// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a module declares what it adds to the model: an FTL, policies, commands, settings and counters.
//!
//! [`Key`](crate::model::settings::Key) and its like are enums, and the kernel needs the name of each
//! setting as a token. So a declaration becomes a macro, `rows!`, that adds its tokens to those of the
//! modules before it and calls that of the next. The last is in `registry/`, and makes the code.

/// Declares a plug-in. Each section is optional, and its rows are described in `registry/`.
macro_rules! plug_in {
    ($($section:ident $rows:tt)*) => {
        $(is_section!($section);)*
        // So that a section that comes twice is an error.
        #[allow(dead_code, non_camel_case_types)]
        enum Sections { $($section,)* }
        define_rows!(($) $($section $rows)*);
    };
}

macro_rules! is_section {
    (ftl) => {};
    (victim_policies) => {};
    (wear_levellers) => {};
    (commands) => {};
    (checks) => {};
    (effects) => {};
    (topics) => {};
}

/// `$d` is a dollar sign, for the inner macro's own variables.
macro_rules! define_rows {
    (($d:tt) $($section:ident $rows:tt)*) => {
        macro_rules! rows {
            $(($section $d me:tt [$d($d next:ident)::+] $d([$d($d rest:tt)*])*; $d($d found:tt)*) => {
                crate::model::$d($d next)::+::rows! { $section [$d($d next)::+] $d([$d($d rest)*])*; $d($d found)* $d me $rows }
            };)*
            ($d other:ident $d me:tt [$d($d next:ident)::+] $d($d rest:tt)*) => {
                crate::model::$d($d next)::+::rows! { $d other [$d($d next)::+] $d($d rest)* }
            };
        }
        pub(crate) use rows;
    };
    (($d:tt) { $($module:ident)* }) => {
        macro_rules! rows {
            ($d section:ident [$d($d me:ident)::+] $d($d rest:tt)*) => {
                visit! { $d section $([$d($d me)::+::$module])* $d($d rest)* }
            };
        }
        pub(crate) use rows;
    };
}

/// Declares modules that are plug-ins, or lists of them in their turn.
macro_rules! plug_ins {
    ($(mod $module:ident;)*) => {
        $(pub(crate) mod $module;)*
        define_rows!(($) { $($module)* });
    };
}

/// Starts on a list of modules, each as its path in brackets.
macro_rules! visit {
    ($section:ident [$($first:ident)::+] $($rest:tt)*) => {
        crate::model::$($first)::+::rows! { $section [$($first)::+] $($rest)* }
    };
}
