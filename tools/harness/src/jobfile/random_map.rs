// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which blocks a random job has had already.

const BITS: u64 = u64::BITS as u64;

/// Bitmaps of what is taken. Each has a bit for every word of the one before, set when that is full.
pub(super) struct RandomMap {
    blocks: u64,
    levels: Vec<Vec<u64>>,
}

impl RandomMap {
    pub(super) fn new(blocks: u64) -> Self {
        let (mut levels, mut bits) = (Vec::new(), blocks);
        loop {
            // The last word has bits past the end, which count as taken.
            let mut words = vec![0; (bits / BITS + 1) as usize];
            words[(bits / BITS) as usize] = u64::MAX << (bits % BITS);
            levels.push(words);
            if bits < BITS {
                return Self { blocks, levels };
            }
            bits = bits.div_ceil(BITS);
        }
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.blocks);
    }

    pub(super) fn is_free(&self, block: u64) -> bool {
        block < self.blocks && (self.levels[0][(block / BITS) as usize] >> (block % BITS)) & 1 == 0
    }

    /// The first free block from `block` on, or else from the start.
    pub(super) fn next_free(&self, block: u64) -> Option<u64> {
        self.first_clear(0, block)
            .or_else(|| self.first_clear(0, 0))
    }

    fn first_clear(&self, level: usize, from: u64) -> Option<u64> {
        let (words, mut index) = (self.levels.get(level)?, from / BITS);
        let mut clear = !words.get(index as usize)? & (u64::MAX << (from % BITS));
        if clear == 0 {
            index = self.first_clear(level + 1, index + 1)?;
            clear = !words[index as usize];
        }
        Some(index * BITS + u64::from(clear.trailing_zeros()))
    }

    /// Takes up to `count` blocks from `first` on, as far as they are free. Returns how many.
    pub(super) fn take(&mut self, first: u64, count: u64) -> u64 {
        let mut taken = 0;
        while taken < count && self.is_free(first + taken) {
            let mut bit = first + taken;
            for words in &mut self.levels {
                let word = &mut words[(bit / BITS) as usize];
                *word |= 1 << (bit % BITS);
                if *word != u64::MAX {
                    break;
                }
                bit /= BITS;
            }
            taken += 1;
        }
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn the_next_free_block_is_that_of_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(1);
        for blocks in [1, 63, 64, 65, 4095, 4096, 4097, 9000] {
            let (mut map, mut free) = (RandomMap::new(blocks), BTreeSet::from_iter(0..blocks));
            while let Some(&first) = free.first() {
                let (from, count) = (random.u64(..blocks), random.u64(1..4));
                let next = free.range(from..).next().map_or(first, |&next| next);
                assert_eq!(map.next_free(from), Some(next));
                let taken = (next..next + count).take_while(|block| free.remove(block));
                assert_eq!(map.take(next, count), taken.count() as u64);
            }
            assert_eq!(map.next_free(0), None);
        }
    }
}
