// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The state of a drive's power.

use flashbed_ftl::stats::{Stat, Stats};
use serde_json::{json, Value};
use std::fmt;

/// Whether a drive has power, and whether a cut is armed.
#[derive(Clone, Copy)]
pub struct Power {
    /// False from a cut until the recovery.
    pub is_on: bool,
    /// The flash operation from now that is cut, or 0.
    pub cut_after: u64,
}

impl Power {
    /// As these counters have it.
    pub fn of(stats: &Stats) -> Self {
        Self {
            is_on: stats.get(Stat::PowerOn) != 0,
            cut_after: stats.get(Stat::PowerCutAfter),
        }
    }

    /// With the keys and the values that `stats` has.
    pub fn to_json(self) -> Value {
        json!({"on": u8::from(self.is_on), "cut_after": self.cut_after})
    }

    /// Nothing, if the power is on and will stay so.
    pub fn remark(self) -> Option<String> {
        (!self.is_on || self.cut_after > 0).then(|| self.to_string())
    }
}

impl fmt::Display for Power {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_on { "on" } else { "off" })?;
        match self.cut_after {
            0 => Ok(()),
            after => write!(f, ", cut armed (--after {after})"),
        }
    }
}
