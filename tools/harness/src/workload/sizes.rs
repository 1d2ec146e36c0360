// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sizes of a workload's requests.

use flashbed_ftl::settings::parse_size;
use std::str::FromStr;

/// Sizes in bytes, each with its percentage of the requests. Those add up to 100.
#[derive(Clone, Debug)]
pub struct Sizes(pub(crate) Vec<(u64, u8)>);

impl Sizes {
    pub(super) fn one(bytes: u64) -> Self {
        Self(vec![(bytes, 100)])
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = u64> + '_ {
        self.0.iter().map(|&(bytes, _)| bytes)
    }

    /// How many requests make `bytes`, on average.
    pub(super) fn requests_for(&self, bytes: u64) -> u64 {
        let hundred = self
            .0
            .iter()
            .map(|&(bytes, percent)| u128::from(bytes) * u128::from(percent));
        (100 * u128::from(bytes)).div_ceil(hundred.sum()) as u64
    }

    pub(crate) fn draw(&self, random: &mut fastrand::Rng) -> u64 {
        let mut percentile = if self.0.len() > 1 {
            random.u8(..100)
        } else {
            0
        };
        for &(bytes, percent) in &self.0 {
            match percentile.checked_sub(percent) {
                Some(rest) => percentile = rest,
                None => return bytes,
            }
        }
        unreachable!("the percentages add up to 100")
    }
}

impl FromStr for Sizes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let part = |text: &str| {
            let (size, percent) = text.split_once('/')?;
            Some((parse_size(size.trim())?, percent.trim().parse().ok()?))
        };
        let parts: Option<Vec<(u64, u8)>> = text.split(':').map(part).collect();
        let parts = parts.ok_or("it takes SIZE/PERCENT:SIZE/PERCENT, such as 4k/80:64k/20")?;
        let sum: u64 = parts.iter().map(|&(_, percent)| u64::from(percent)).sum();
        (sum == 100)
            .then_some(Self(parts))
            .ok_or("its percentages do not add up to 100")
    }
}
