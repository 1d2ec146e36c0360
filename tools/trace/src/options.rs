// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a trace is to be read.

use crate::{Columns, Format, TimeUnit};
use std::time::Duration;

/// What the user says about a trace.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Reading the trace"))]
pub struct Options {
    /// Its format, unless that is to be detected.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help = format!("Its format, if that is not detected: {}", Format::names())))]
    pub format: Option<Format>,

    /// Any other table, such as time=1:us,op=2,offset=3:sectors,size=4,disk=5
    ///
    /// A column is a number from 1, or a name in the header. op, offset and size are needed. A time
    /// is in s, ms, us, 100ns or ns; an offset or a size in bytes, sectors or a size such as 4k; an
    /// op in words (r, w, read, write, trim, flush), odd-reads, odd-writes or scsi. The first of
    /// each is the default.
    #[cfg_attr(
        feature = "clap",
        arg(
            long,
            value_name = "FIELD=COLUMN[:UNIT],...",
            conflicts_with = "format"
        )
    )]
    pub columns: Option<Columns>,

    /// The unit of its times: s, ms, us, 100ns or ns [default: the format's]
    #[cfg_attr(feature = "clap", arg(long, value_name = "UNIT"))]
    pub time_unit: Option<TimeUnit>,

    /// A longer pause is taken for a jump of the trace's clock, and left out
    #[cfg_attr(feature = "clap", arg(long, default_value = "3600", value_name = "SECONDS", value_parser = parse_seconds))]
    pub jump: Duration,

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
            columns: None,
            time_unit: None,
            jump: Duration::from_secs(3600),
            disk: None,
            skip_bad: false,
        }
    }
}

/// Parses the seconds of an option such as [`Options::jump`].
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.01..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it takes 0.01 to 86400 seconds"),
    }
}
