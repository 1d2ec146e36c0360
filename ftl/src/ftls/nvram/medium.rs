// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The lines, their wear, and start-gap below the addresses that all else uses.
//!
//! Start-gap is from Qureshi et al., *Enhancing Lifetime and Security of PCM-Based Main Memory with
//! Start-Gap Wear Leveling*. It has one region, and no randomizer.

use crate::model::prelude::*;

pub(super) const LINE: usize = 64;
/// The lines that get their RAM together, and the largest block.
pub(super) const REGION: u64 = 4096;

const NO_RAM: Error = Error::Corrupt("a line is past those in use");

pub(super) type Bytes = [u8; LINE];

#[derive(Clone)]
struct Line {
    bytes: Bytes,
    writes: u32,
    endurance: u32,
}

impl Default for Line {
    fn default() -> Self {
        Self {
            bytes: [0; LINE],
            writes: 0,
            endurance: 0,
        }
    }
}

/// What one command has done, in lines.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub(super) reads: u64,
    pub(super) writes: u64,
    pub(super) moves: u64,
}

#[derive(Clone)]
struct Gap {
    start: u64,
    line: u64,
    interval: u64,
    /// Since it last moved.
    writes: u64,
}

#[derive(Clone)]
pub(super) struct Medium<P: Platform> {
    regions: Table<P, Option<SharedArray<P, Line>>>,
    /// How many regions have their RAM.
    made: u64,
    pub(super) lines: u64,
    gap: Option<Gap>,
    endurance: u64,
    deviation: u64,
    seed: u64,
    /// Whether a line has reached its endurance since this was last cleared. It has its data, and
    /// its spare cells last for the present command.
    pub(super) has_worn: bool,
    pub(super) tally: Tally,
    /// The maximum, the sum and the sum of squares of the lines' write counts.
    most: u64,
    sum: u64,
    squares: u64,
}

impl<P: Platform> Medium<P> {
    pub(super) fn new(config: &Config, has_gap: bool, memory: &mut Memory) -> Result<Self> {
        let get = |key| config.settings.get(key);
        let lines = config.capacity / LINE as u64 / REGION * REGION;
        Ok(Self {
            regions: Table::new(lines / REGION + 1, memory)?,
            made: 0,
            lines,
            gap: has_gap.then_some(Gap {
                start: 0,
                line: lines,
                interval: get(Key::GapInterval),
                writes: 0,
            }),
            endurance: config.endurance,
            deviation: config.endurance * get(Key::NvramVariancePercent) / 100,
            seed: mix(get(Key::FaultSeed)),
            has_worn: false,
            tally: Tally::default(),
            most: 0,
            sum: 0,
            squares: 0,
        })
    }

    pub(super) fn report(&self, stats: &mut Stats) {
        stats.set(Stat::NvramWearMax, self.most);
        stats.set(Stat::NvramWearSum, self.sum);
        stats.set(Stat::NvramWearSumOfSquares, self.squares);
    }

    /// Normally distributed: twelve uniform numbers add up to one whose deviation is their range.
    fn endurance_of(&self, line: u64) -> u32 {
        let six = |word: u64| (0..6).map(|at| (word >> (10 * at)) % 1024).sum::<u64>();
        let sum = six(mix(self.seed ^ (2 * line))) + six(mix(self.seed ^ (2 * line + 1)));
        (self.endurance + self.deviation * sum / 1024)
            .saturating_sub(self.deviation * 6 * 1023 / 1024)
            .max(1) as u32
    }

    /// Takes the RAM for the addresses up to the end of `region`. Under start-gap they can be anywhere.
    pub(super) fn reserve(&mut self, region: u64, memory: &mut Memory) -> Result {
        let end = if self.gap.is_some() {
            self.lines / REGION + 1
        } else {
            region + 1
        };
        memory.admit(end.saturating_sub(self.made) * REGION * size_of::<Line>() as u64)?;
        while self.made < end {
            P::relax();
            self.regions.reserve(self.made, memory)?;
            let mut lines = memory.shared::<P, Line>(REGION)?;
            (self.made * REGION..)
                .zip(lines.iter_mut())
                .for_each(|(number, line)| line.endurance = self.endurance_of(number));
            *self.regions.entry(self.made)? = Some(lines);
            self.made += 1;
        }
        Ok(())
    }

    #[inline]
    fn line(&mut self, physical: u64) -> Result<&mut Line> {
        let region = self.regions.find_mut(physical / REGION);
        let lines = region.and_then(Option::as_mut).ok_or(NO_RAM)?;
        lines.at_mut(physical % REGION)
    }

    #[inline]
    fn physical(&self, address: u64) -> u64 {
        self.gap.as_ref().map_or(address, |gap| {
            let turned = (address + gap.start) % self.lines;
            turned + u64::from(turned >= gap.line)
        })
    }

    pub(super) fn read(&mut self, address: u64) -> Result<Bytes> {
        self.tally.reads += 1;
        self.line(self.physical(address)).map(|line| line.bytes)
    }

    /// The same at no cost.
    pub(super) fn peek(&self, address: u64) -> Result<&Bytes> {
        let physical = self.physical(address);
        let region = self.regions.find(physical / REGION);
        let lines = region.and_then(Option::as_ref).ok_or(NO_RAM)?;
        Ok(&lines.at(physical % REGION)?.bytes)
    }

    pub(super) fn is_worn(&mut self, address: u64) -> Result<bool> {
        self.line(self.physical(address))
            .map(|line| line.writes >= line.endurance)
    }

    /// Puts `bytes` at `offset` of a line.
    #[inline]
    fn store(&mut self, physical: u64, offset: usize, bytes: &[u8]) -> Result {
        let line = self.line(physical)?;
        line.bytes
            .get_mut(offset..offset + bytes.len())
            .ok_or(Error::Corrupt("a write crosses a line"))?
            .copy_from_slice(bytes);
        line.writes = line.writes.saturating_add(1);
        let (writes, is_worn) = (u64::from(line.writes), line.writes >= line.endurance);
        self.most = self.most.max(writes);
        self.sum = self.sum.saturating_add(1);
        self.squares = self.squares.saturating_add(2 * writes - 1);
        self.has_worn |= is_worn;
        self.tally.writes += 1;
        Ok(())
    }

    pub(super) fn write(&mut self, address: u64, offset: usize, bytes: &[u8]) -> Result {
        self.store(self.physical(address), offset, bytes)?;
        let Some(gap) = &mut self.gap else {
            return Ok(());
        };
        gap.writes += 1;
        if gap.writes < gap.interval {
            return Ok(());
        }
        let (to, from) = (gap.line, gap.line.checked_sub(1).unwrap_or(self.lines));
        (gap.writes, gap.line, gap.start) =
            (0, from, (gap.start + u64::from(to == 0)) % self.lines);
        let moved = self.line(from)?.bytes;
        (self.tally.reads, self.tally.moves) = (self.tally.reads + 1, self.tally.moves + 1);
        self.store(to, 0, &moved)
    }

    /// For an image: where start-gap is.
    pub(super) fn gap(&self) -> [u64; 3] {
        self.gap
            .as_ref()
            .map_or([0; 3], |gap| [gap.start, gap.line, gap.writes])
    }

    pub(super) fn restore_gap(&mut self, [start, line, writes]: [u64; 3]) -> Result {
        let is_in_range = start < self.lines && line <= self.lines;
        ensure(is_in_range, "the gap is past the end")?;
        if let Some(gap) = &mut self.gap {
            (gap.start, gap.line, gap.writes) = (start, line, writes.min(gap.interval));
        }
        Ok(())
    }

    /// For an image: the first line from the one numbered `from` on that has been written, with its number
    /// and its writes.
    pub(super) fn next_written(&self, from: u64) -> Option<([u64; 2], &Bytes)> {
        (from..self.made * REGION).find_map(|number| {
            if number % REGION == 0 {
                P::relax();
            }
            let lines = self.regions.find(number / REGION)?.as_ref()?;
            let line = lines.at(number % REGION).ok()?;
            (line.writes > 0).then_some(([number, line.writes.into()], &line.bytes))
        })
    }

    pub(super) fn restore_line(&mut self, [number, writes]: [u64; 2], bytes: &Bytes) -> Result {
        let line = self.line(number)?;
        let is_sound = line.writes == 0 && (1..=u32::MAX.into()).contains(&writes);
        ensure(is_sound, "a line comes twice, or miscounts its writes")?;
        (line.writes, line.bytes) = (writes as u32, *bytes);
        self.most = self.most.max(writes);
        self.sum = self.sum.saturating_add(writes);
        self.squares = self.squares.saturating_add(writes * writes);
        Ok(())
    }
}
