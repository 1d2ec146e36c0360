// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The state of a drive's power.

use flashbed_ftl::{
    drive::Trigger,
    stats::{Stat, Stats},
    types::Nanos,
};
use serde_json::{json, Value};
use std::fmt;

/// Whether a drive has power, and whether a cut is armed.
#[derive(Clone, Copy)]
pub struct Power {
    /// False from a cut until the recovery.
    pub is_on: bool,
    /// The flash operation from now that is cut, or 0.
    pub cut_after: u64,
    /// A cut that waits for something else.
    pub trigger: Option<Trigger>,
}

impl Power {
    /// As these counters have it.
    pub fn of(stats: &Stats) -> Self {
        let armed = |stat| Some(stats.get(stat)).filter(|&count| count > 0);
        let request = armed(Stat::PowerCutRequest).map(Trigger::Request);
        let flush = armed(Stat::PowerCutFlush).map(Trigger::Flush);
        let time = armed(Stat::PowerCutNs).map(|time| Trigger::Time(Nanos(time)));
        Self {
            trigger: request.or(flush).or(time),
            is_on: stats.get(Stat::PowerOn) != 0,
            cut_after: stats.get(Stat::PowerCutAfter),
        }
    }

    /// With the keys and the values that `stats` has.
    pub fn to_json(self) -> Value {
        let [request, flush, ns] = match self.trigger {
            Some(Trigger::Request(count)) => [count, 0, 0],
            Some(Trigger::Flush(count)) => [0, count, 0],
            Some(Trigger::Time(time)) => [0, 0, time.0],
            _ => [0; 3],
        };
        json!({"on": u8::from(self.is_on), "cut_after": self.cut_after, "cut_request": request, "cut_flush": flush, "cut_ns": ns})
    }

    /// The option of `flashbed power-cut` for the cut that is armed, if one is.
    pub fn armed(self) -> Option<String> {
        Some(match self.trigger {
            Some(Trigger::Request(count)) => format!("--at-request {count}"),
            Some(Trigger::Flush(count)) => format!("--at-flush {count}"),
            Some(Trigger::Time(time)) => format!("--after-seconds {}", time.0 as f64 / 1e9),
            _ if self.cut_after > 0 => format!("--after {}", self.cut_after),
            _ => return None,
        })
    }

    /// Nothing, if the power is on and will stay so.
    pub fn remark(self) -> Option<String> {
        (!self.is_on || self.armed().is_some()).then(|| self.to_string())
    }
}

impl fmt::Display for Power {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_on { "on" } else { "off" })?;
        self.armed()
            .map_or(Ok(()), |option| write!(f, ", cut armed ({option})"))
    }
}
