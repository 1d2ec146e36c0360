// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why a way to read a trace is not taken, though its rows fit, and what the user can do.

use super::Dialect;
use crate::{
    columns::option_for,
    formats::{table::Table, Parser},
};

#[derive(Clone)]
enum Remedy {
    /// The file is probably something else.
    Columns,
    /// Another table may be meant: when this reading is right, that table, and when it is right.
    Either(&'static str, Box<Table>, &'static str),
    /// The cause has its own. No `--format` overrules it.
    Fatal,
    TimeUnit,
    /// There are several doubts.
    Several,
}

#[derive(Clone)]
pub(super) struct Doubt {
    why: String,
    remedy: Remedy,
}

impl Doubt {
    fn new(why: impl Into<String>, remedy: Remedy) -> Self {
        let why = why.into();
        Self { why, remedy }
    }

    pub(super) fn unlike(why: impl Into<String>) -> Self {
        Self::new(why, Remedy::Columns)
    }

    pub(super) fn either(why: &str, this: &'static str, other: Table, that: &'static str) -> Self {
        Self::new(why, Remedy::Either(this, other.into(), that))
    }

    pub(super) fn fatal(why: impl Into<String>) -> Self {
        Self::new(why, Remedy::Fatal)
    }

    pub(super) fn of_time(why: impl Into<String>) -> Self {
        Self::new(why, Remedy::TimeUnit)
    }

    pub(super) fn and(self, other: Self) -> Self {
        Self::new(format!("{}, and {}", self.why, other.why), Remedy::Several)
    }

    pub(super) fn is_fatal(&self) -> bool {
        matches!(self.remedy, Remedy::Fatal)
    }

    /// Whether the file is likely of the kind that was tried, so that the message should be of that.
    pub(super) fn is_specific(&self) -> bool {
        !matches!(self.remedy, Remedy::Columns)
    }

    pub(super) fn message(&self, dialect: &Dialect) -> String {
        let (title, why) = (dialect.title(), &self.why);
        let option = match (dialect.format, dialect.parser) {
            (Some(format), _) => format!("--format {}", format.name),
            (None, Parser::Table(table)) => option_for(&table),
            (None, _) => String::new(),
        };
        match &self.remedy {
            Remedy::Columns => format!("cannot tell the format: the nearest is {title}, but {why}; give --columns, or {option} if it is that all the same"),
            Remedy::Either(this, other, that) => format!("it looks like {title}, but {why}; give {option} if {this}, or {} if {that}", option_for(other)),
            Remedy::Several => format!("it looks like {title}, but {why}; give --columns with those, in the manner of {option}"),
Remedy::Fatal => format!("it looks like {title}, but {why}"),
            Remedy::TimeUnit => format!("it looks like {title}, but {why}; give --time-unit with s, ms, us, 100ns or ns"),
        }
    }
}
