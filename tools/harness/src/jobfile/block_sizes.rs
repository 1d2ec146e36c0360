// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sizes of a job's reads, writes or trims: fio's `bs`, `bsrange` and `bssplit`.

use super::values;
use crate::{workload::share_rest, Sizes};
use anyhow::{ensure, Context, Result};

/// As in fio.
const MAX_SPLITS: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct BlockSizes {
    pub(super) least: u64,
    pub(super) largest: u64,
    /// Without it, each multiple of the least is as likely as any other.
    pub(super) split: Option<Sizes>,
}

impl BlockSizes {
    pub(super) fn between(one: u64, other: u64) -> Self {
        Self {
            least: one.min(other),
            largest: one.max(other),
            split: None,
        }
    }

    /// From text such as `4k-64k`.
    pub(super) fn range(text: &str, kb_base: u64) -> Result<Self> {
        let ends = text.split_once(['-', ':']);
        let (from, to) = ends.context("it takes a range such as 4k-64k")?;
        Ok(Self::between(
            values::size(from, kb_base)?,
            values::size(to, kb_base)?,
        ))
    }

    /// From text such as `4k/50:8k/:64k/`, where those without a percentage share the rest.
    pub(super) fn split(text: &str, kb_base: u64) -> Result<Self> {
        let (mut sizes, mut percents) = (Vec::new(), Vec::new());
        for part in text.split_terminator(':') {
            let (size, percent) = part.split_once('/').unwrap_or((part, ""));
            sizes.push(values::size(size, kb_base)?);
            percents.push(match percent.trim() {
                "" | "0" => None,
                text => Some(
                    text.parse()
                        .ok()
                        .context("it takes whole percentages, as in 4k/80:64k/20")?,
                ),
            });
        }
        ensure!(
            sizes.len() <= MAX_SPLITS,
            "it takes at most {MAX_SPLITS} sizes"
        );
        let mut parts = Vec::from_iter(sizes.into_iter().zip(share_rest(&percents)));
        let missing = parts
            .iter()
            .try_fold(100_u8, |rest, part| rest.checked_sub(part.1));
        let missing = missing.context("its percentages add up to over 100")?;
        // fio gives what is still missing to the most frequent size.
        let frequent = parts.iter_mut().max_by_key(|part| part.1);
        frequent.context("it takes sizes, as in 4k/80:64k/20")?.1 += missing;

        let sizes = Sizes(parts);
        Ok(Self {
            least: sizes.all().min().unwrap_or(0),
            largest: sizes.all().max().unwrap_or(0),
            split: Some(sizes),
        })
    }

    pub(super) fn is_fixed(&self) -> bool {
        self.least == self.largest
    }

    /// A multiple of the least size. Unless there is only one, it fits into `room` or is 0.
    pub(super) fn draw(&self, random: &mut fastrand::Rng, room: u64) -> u64 {
        let bytes = match &self.split {
            _ if self.is_fixed() => return self.least,
            Some(sizes) => sizes.draw(random),
            None => self.least.saturating_add(random.u64(..self.largest)),
        };
        bytes.min(self.largest).min(room) / self.least * self.least
    }
}
