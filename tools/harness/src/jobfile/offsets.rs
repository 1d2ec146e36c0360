// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a job's requests fall and how long they are, by fio's rules.

use super::{
    block_sizes::BlockSizes,
    layout::Instance,
    options::{Direction, Mix},
    random_map::RandomMap,
};
use crate::{workload::Sampler, Distribution};
use anyhow::Result;
use flashbed_ftl::drive::Extent;

/// The reads, the writes or the trims of a job. Offsets are from the start of its range.
struct Stream {
    sizes: BlockSizes,
    alignment: u64,
    /// How many offsets a random request may have.
    blocks: u64,
    sampler: Sampler,
    /// The index of its random map. Reads and writes of one size share theirs.
    map: usize,
    /// Where the last request started and ended.
    last: (u64, u64),
}

pub(super) struct Offsets<'a> {
    job: &'a Instance<'a>,
    /// For each direction that the job has.
    streams: [Option<Stream>; 3],
    /// Empty if offsets are drawn with replacement.
    maps: Vec<RandomMap>,
    /// The requests since the last random offset of a pattern such as `randread:8`.
    in_run: u64,
    /// Each job has popular blocks of its own.
    rotation: u64,
    seed: u64,
    random: fastrand::Rng,
}

impl<'a> Offsets<'a> {
    pub(super) fn new(job: &'a Instance<'a>, seed: u64) -> Result<Self> {
        let options = job.options;
        let (mut streams, mut mapped) = ([None, None, None], Vec::new());
        for direction in options.directions() {
            let (sizes, alignment) = (options.sizes(direction), options.alignment(direction));
            let blocks = (job.len - sizes.least.saturating_sub(alignment)) / alignment;
            if mapped.last() != Some(&blocks) {
                mapped.push(blocks);
            }
            streams[direction as usize] = Some(Stream {
                sizes,
                alignment,
                blocks,
                sampler: Sampler::new(
                    &options.random_distribution,
                    blocks,
                    seed ^ direction as u64,
                )?,
                map: mapped.len() - 1,
                last: (0, 0),
            });
        }
        mapped.retain(|_| options.has_random_map());
        Ok(Self {
            job,
            streams,
            maps: mapped.into_iter().map(RandomMap::new).collect(),
            in_run: 0,
            rotation: match options.random_distribution {
                Distribution::Zipf(_) => seed >> 1,
                _ => 0,
            },
            seed,
            random: fastrand::Rng::with_seed(seed),
        })
    }

    pub(super) fn has_map(&self) -> bool {
        !self.maps.is_empty()
    }

    /// Goes back to the start of the range, with all blocks free. If it `repeats`, the random
    /// offsets will be the same again.
    pub(super) fn rewind(&mut self, repeats: bool) {
        self.maps.iter_mut().for_each(RandomMap::clear);
        for stream in self.streams.iter_mut().flatten() {
            stream.last = (0, 0);
        }
        if repeats || self.job.options.is_lfsr {
            self.random.seed(self.seed);
        }
    }

    fn random_offset(&mut self, direction: Direction) -> Option<u64> {
        let stream = self.streams[direction as usize].as_mut()?;
        let mut block = (stream.sampler.draw(&mut self.random) + self.rotation) % stream.blocks;
        if let Some(map) = self.maps.get(stream.map) {
            let next_free = map.next_free(block)?;
            // A shift register has no bias toward the block after a taken one.
            while self.job.options.is_lfsr && !map.is_free(block) {
                block = stream.sampler.draw(&mut self.random);
            }
            if !map.is_free(block) {
                block = next_free;
            }
        }
        Some(block * stream.alignment)
    }

    /// The offset after the last request, unless the pass has come to its end.
    fn sequential_offset(&self, stream: &Stream) -> Option<u64> {
        let (job, options, mut offset) = (self.job, self.job.options, stream.last.1);
        if offset >= job.len
            && (options.time_based || options.mix == Mix::ReadWrite && job.io_size > job.size)
        {
            offset = 0;
        }
        if !options.is_random && (1..job.room).contains(&offset) && options.rw_modifier > 0 {
            offset = offset.saturating_add(options.rw_modifier);
            // Only at the end of the file do the holes make fio start over.
            if offset >= job.room {
                offset = 0;
            }
        }
        (offset < job.len && offset + stream.sizes.least <= job.room).then_some(offset)
    }

    /// The next request in `direction`, as it falls on the drive. `None` ends the pass.
    pub(super) fn next(&mut self, direction: Direction) -> Option<Extent> {
        let (job, options) = (self.job, self.job.options);
        let stream = self.streams[direction as usize].as_ref()?;
        let percent = options.percentage_random[direction as usize];
        let follows = self.in_run > 0;
        let in_order = if !options.is_random {
            Some(self.sequential_offset(stream)?)
        } else if follows && options.repeats_offset {
            Some(stream.last.0)
        } else if follows || percent < 100 && self.random.u64(..100) >= percent {
            self.sequential_offset(stream)
        } else {
            None
        };
        if options.is_random && options.rw_modifier > 1 {
            self.in_run = (self.in_run + 1) % options.rw_modifier;
        }
        let offset = match in_order.or_else(|| self.random_offset(direction)) {
            None if options.time_based => {
                self.rewind(false);
                self.random_offset(direction)?
            }
            offset => offset?,
        };

        let stream = self.streams[direction as usize].as_mut()?;
        let least = stream.sizes.least;
        let mut len = stream.sizes.draw(&mut self.random, job.len - offset);
        if let (Some(map), None) = (self.maps.get_mut(stream.map), in_order) {
            match options.is_lfsr {
                true => _ = map.take(offset / least, 1),
                false => len = map.take(offset / least, len / least) * least,
            }
        }
        stream.last = (offset, offset + len);
        (len > 0).then_some(Extent {
            offset: job.start + offset,
            len,
        })
    }
}
