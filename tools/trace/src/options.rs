// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a trace is to be read.

use crate::{Columns, Event, Format, TimeUnit};
use std::time::Duration;

/// What the user says about a trace.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Reading the trace"))]
pub struct Options {
    /// Its format, unless that is to be detected.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help = format!("Its format, if that is not detected: {}", Format::names())))]
    pub format: Option<Format>,

    /// The file to read, in an archive or a folder that holds several
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub member: Option<String>,

    /// Any other table, such as time=1:us,op=2,offset=3:sectors,size=4,disk=5
    ///
    /// A column is a number from 1, or a name in the header. op, offset and size are needed. A time
    /// is in s, ms, us, 100ns or ns; an offset or a size in bytes, sectors or a size such as 4k; an
    /// op in words (r, w, read, write, trim, flush, or blkparse's letters), odd-reads, odd-writes,
    /// fio or scsi. The default is what the header says, or else the first of each. action is a
    /// column of blkparse's Q, D and C.
    #[cfg_attr(
        feature = "clap",
        arg(
            long,
            value_name = "FIELD=COLUMN[:UNIT],...",
            conflicts_with = "format"
        )
    )]
    pub columns: Option<Columns>,

    /// The block layer's events that count as requests: Q (queued), D (issued), C (completed) or I
    /// (inserted) [default: the first of these that it has]
    #[cfg_attr(feature = "clap", arg(long, alias = "action", value_name = "Q|D|C|I"))]
    pub events: Option<Event>,

    /// The unit of its times: s, ms, us, 100ns or ns [default: the format's]
    #[cfg_attr(feature = "clap", arg(long, value_name = "UNIT"))]
    pub time_unit: Option<TimeUnit>,

    /// A longer pause is taken for a jump of the trace's clock, and left out [default: 30 days]
    #[cfg_attr(feature = "clap", arg(long, default_value = "2592000", hide_default_value = true, value_name = "SECONDS", value_parser = parse_jump))]
    pub jump: Duration,

    /// Sort all requests by time, even where the clock seems to start again
    #[cfg_attr(feature = "clap", arg(long))]
    pub one_clock: bool,

    /// Let the requests of one second arrive at once, where the clock counts whole seconds or milliseconds
    #[cfg_attr(feature = "clap", arg(long))]
    pub no_spread: bool,

    /// Only this disk [default: all, side by side]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub disk: Option<String>,

    /// Count broken rows and go on
    #[cfg_attr(feature = "clap", arg(long))]
    pub skip_bad: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            member: None,
            columns: None,
            events: None,
            time_unit: None,
            jump: Duration::from_secs(30 * 86_400),
            one_clock: false,
            no_spread: false,
            disk: None,
            skip_bad: false,
        }
    }
}

#[cfg(feature = "clap")]
fn parse_jump(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.01..=1e9) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it takes 0.01 to 1e9 seconds"),
    }
}

/// Parses the seconds of an option.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.01..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it takes 0.01 to 86400 seconds"),
    }
}
