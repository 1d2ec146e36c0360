// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `--placement`: which part of the range is written in which stream.

use anyhow::{ensure, Result};
use flashbed_ftl::settings::Config;
use std::str::FromStr;

/// The percentages of the range for each placement stream. It parses from text such as `20:80`.
#[derive(Clone, Debug)]
pub struct Placement(Vec<u8>);

impl FromStr for Placement {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts: Option<Vec<u8>> = text
            .split(':')
            .map(|part| part.trim().parse().ok().filter(|&part| part > 0))
            .collect();
        let is_whole =
            |parts: &Vec<u8>| parts.iter().map(|&part| u64::from(part)).sum::<u64>() == 100;
        parts
            .filter(is_whole)
            .map(Self)
            .ok_or("it takes percentages that add up to 100, as in 20:80")
    }
}

impl Placement {
    /// Where each part of a range of `size` bytes ends.
    pub(super) fn borders(&self, size: u64, config: &Config) -> Result<Vec<u64>> {
        let parts = self.0.len();
        ensure!(
            parts as u64 <= config.streams(),
            "--placement has {parts} parts, and the drive has write_streams={}",
            config.streams()
        );
        let ends = self.0.iter().scan(0, |percent, &part| {
            *percent += u64::from(part);
            Some(size * *percent / 100)
        });
        Ok(ends.collect())
    }
}
