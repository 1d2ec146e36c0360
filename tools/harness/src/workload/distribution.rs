// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where random requests fall, in the words of fio's `random_distribution`.

use anyhow::{bail, ensure, Context, Error, Result};
use rand_distr::{Distribution as _, Zipf};
use rand_xoshiro::{rand_core::SeedableRng, Xoshiro256PlusPlus};
use std::{ops::Range, str::FromStr};

/// A prime above any number of blocks, so that multiplying by it permutes them.
const SCATTER: u128 = (1 << 61) - 1;

/// Where random requests fall. It parses from text such as `zipf:1.2`.
#[derive(Clone, Debug)]
pub enum Distribution {
    /// Anywhere alike.
    Uniform,
    /// With this exponent.
    Zipf(f64),
    /// From the start of the range: the percentage of the requests, and that of the range.
    Zoned(Vec<(u8, u8)>),
}

/// As in fio, the percentages that are left out share what the others leave of 100.
pub(crate) fn share_rest(percents: &[Option<u8>]) -> impl Iterator<Item = u8> + '_ {
    let rest = percents
        .iter()
        .flatten()
        .fold(100, |rest, &percent| u8::saturating_sub(rest, percent));
    let open = percents.iter().filter(|percent| percent.is_none()).count();
    let share = (usize::from(rest) / open.max(1)) as u8;
    percents.iter().map(move |percent| percent.unwrap_or(share))
}

impl FromStr for Distribution {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.to_lowercase();
        match text.split_once(':').unwrap_or((&text, "")) {
            ("random" | "uniform", "") => Ok(Self::Uniform),
            ("zipf", theta) => {
                let theta = theta
                    .parse()
                    .ok()
                    .filter(|theta| (0.0..=100.0).contains(theta));
                theta
                    .map(Self::Zipf)
                    .context("zipf takes an exponent from 0 to 100, as in zipf:1.2")
            }
            ("zoned", zones) => {
                let percent = |text: &str| match text {
                    "" => Some(None),
                    _ => text.parse().ok().map(Some),
                };
                let zone = |zone: &str| {
                    zone.split_once('/')
                        .and_then(|(requests, range)| Some((percent(requests)?, percent(range)?)))
                };
                let (requests, ranges): (Vec<_>, Vec<_>) = zones
                    .split(':')
                    .map(zone)
                    .collect::<Option<_>>()
                    .unwrap_or_default();
                let zones = Vec::from_iter(share_rest(&requests).zip(share_rest(&ranges)));
                let sums = zones.iter().fold((0, 0), |sums, zone| {
                    (sums.0 + u32::from(zone.0), sums.1 + u32::from(zone.1))
                });
                ensure!(sums == (100, 100), "zoned takes percentages of the requests and of the range that each add up to 100, as in zoned:80/20:20/80");
                Ok(Self::Zoned(zones))
            }
            _ => bail!("it takes random, zipf:EXPONENT or zoned:80/20:20/80"),
        }
    }
}

/// Draws the blocks of a range.
pub(crate) enum Sampler {
    Uniform(u64),
    Zipf(u64, Zipf<f64>, Xoshiro256PlusPlus),
    /// The zone for each percent of the requests.
    Zoned(Vec<Range<u64>>),
}

impl Sampler {
    pub(crate) fn new(distribution: &Distribution, blocks: u64, seed: u64) -> Result<Self> {
        Ok(match distribution {
            Distribution::Uniform => Self::Uniform(blocks),
            Distribution::Zipf(theta) => Self::Zipf(
                blocks,
                Zipf::new(blocks as f64, *theta)
                    .ok()
                    .context("the exponent of zipf is not valid")?,
                Xoshiro256PlusPlus::seed_from_u64(seed),
            ),
            Distribution::Zoned(zones) => {
                let (mut by_percent, mut percent) = (Vec::new(), 0);
                for &(requests, range) in zones {
                    let start = (blocks * percent / 100).min(blocks - 1);
                    percent += u64::from(range);
                    by_percent.extend(std::iter::repeat_n(
                        start..(blocks * percent / 100).max(start + 1),
                        requests.into(),
                    ));
                }
                ensure!(
                    by_percent.len() == 100,
                    "the zones do not get 100% of the requests"
                );
                Self::Zoned(by_percent)
            }
        })
    }

    #[inline]
    pub(crate) fn draw(&mut self, random: &mut fastrand::Rng) -> u64 {
        match self {
            Self::Uniform(blocks) => random.u64(..*blocks),
            // The popular blocks lie all over the range, as in fio.
            Self::Zipf(blocks, zipf, random) => {
                (zipf.sample(random) as u128 * SCATTER % u128::from(*blocks)) as u64
            }
            Self::Zoned(by_percent) => {
                let zone = by_percent[random.usize(..100)].clone();
                random.u64(zone)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often each of 1000 blocks is drawn in 100,000.
    fn counts(text: &str) -> Vec<u32> {
        let (mut sampler, mut random) = (
            Sampler::new(&text.parse().unwrap(), 1000, 1).unwrap(),
            fastrand::Rng::with_seed(1),
        );
        let mut counts = vec![0; 1000];
        (0..100_000).for_each(|_| counts[sampler.draw(&mut random) as usize] += 1);
        counts
    }

    #[test]
    fn the_hot_zone_gets_its_share() {
        let hot: u32 = counts("zoned:80/20:20/80")[..200].iter().sum();
        assert!(hot.abs_diff(80_000) < 500, "{hot}");
    }

    #[test]
    fn zipf_follows_its_law_and_reaches_every_block() {
        let mut counts = counts("zipf:1");
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let harmonic: f64 = (1..=1000).map(|rank| 1.0 / f64::from(rank)).sum();
        for rank in [1, 2, 5] {
            let expected = 100_000.0 / harmonic / rank as f64;
            assert!((f64::from(counts[rank - 1]) / expected - 1.0).abs() < 0.05);
        }
        assert!(counts[999] > 0);
    }
}
