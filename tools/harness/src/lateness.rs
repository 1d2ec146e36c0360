// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How well the host keeps up with a kernel device's model.

use serde_json::{json, Value};

/// The device's `lateness` file.
#[derive(Clone, Copy, Default)]
pub struct Lateness {
    completions: u64,
    late: u64,
    total_ns: u64,
    max_ns: u64,
    polled: u64,
}

impl Lateness {
    pub(crate) fn from_pairs(pairs: &[(String, String)]) -> Self {
        let get = |key| {
            let pair = pairs.iter().find(|(name, _)| name == key);
            pair.and_then(|(_, value)| value.parse().ok()).unwrap_or(0)
        };
        Self {
            completions: get("completions"),
            late: get("late"),
            total_ns: get("total_ns"),
            max_ns: get("max_ns"),
            polled: get("polled"),
        }
    }

    /// The worst stays that since the last reset.
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            completions: self.completions.saturating_sub(earlier.completions),
            late: self.late.saturating_sub(earlier.late),
            total_ns: self.total_ns.saturating_sub(earlier.total_ns),
            max_ns: self.max_ns,
            polled: self.polled.saturating_sub(earlier.polled),
        }
    }

    fn mean_us(self) -> f64 {
        self.total_ns as f64 / self.completions.max(1) as f64 / 1e3
    }

    pub(crate) fn to_json(self) -> Value {
        json!({"completions": self.completions, "late": self.late, "mean_us": self.mean_us(), "max_us": self.max_ns as f64 / 1e3, "polled": self.polled})
    }

    /// Nothing, if no completion has waited for the model.
    pub(crate) fn to_text(self) -> Option<String> {
        (self.completions > 0)
            .then(|| format!("{:.1} / {:.0}", self.mean_us(), self.max_ns as f64 / 1e3))
    }

    /// Warns if lateness has added over a tenth to the `modelled_ns` of all requests.
    pub fn warning(self, modelled_ns: u64) -> Option<String> {
        (self.late > 0 && self.total_ns > modelled_ns / 10).then(|| {
            format!(
                "the host cannot keep up with the model: {} of {} completions were over 10 µs late, and the mean was {:.0} µs; times measured on the host are too long; `scripts/vm --clock counted` gives a clock that keeps up",
                self.late, self.completions, self.mean_us()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_warns_from_a_tenth_of_the_modelled_time() {
        let lateness = Lateness {
            completions: 4,
            late: 1,
            total_ns: 80_000,
            max_ns: 80_000,
            polled: 0,
        };
        assert_eq!(lateness.warning(800_000), None);
        assert!(lateness
            .warning(799_990)
            .is_some_and(|text| text.contains("1 of 4")
                && text.contains("20 µs")
                && text.contains("--clock counted")));
        assert_eq!(lateness.since(lateness).warning(0), None);
    }
}
