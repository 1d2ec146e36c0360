// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The disks of a trace, by their names.

use crate::row::Unfit;

/// The most disks in a trace, or files in a trace of files.
pub const MAX_DISKS: usize = 1_000_000;

/// Numbers the disks in the order in which they appear. Letter case does not tell them apart.
#[derive(Default)]
pub(crate) struct Disks {
    pub(crate) names: Vec<String>,
    numbers: foldhash::HashMap<Vec<u8>, usize>,
    /// The name that was asked for last, and its number.
    key: Vec<u8>,
    last: Option<usize>,
}

impl Disks {
    #[inline(always)]
    pub(crate) fn number(&mut self, [first, second]: [&[u8]; 2]) -> Result<usize, Unfit> {
        match self.last {
            Some(last) if second.is_empty() && self.key.iter().eq(first) => Ok(last),
            _ => self.look_up(first, second),
        }
    }

    fn look_up(&mut self, first: &[u8], second: &[u8]) -> Result<usize, Unfit> {
        self.last = None;
        self.key.clear();
        self.key.extend(first);
        if !second.is_empty() {
            self.key.push(b'_');
            self.key.extend(second);
        }
        self.key.make_ascii_lowercase();
        let number = self
            .numbers
            .get(&self.key)
            .copied()
            .map_or_else(|| self.add(), Ok)?;
        Ok(*self.last.insert(number))
    }

    #[cold]
    fn add(&mut self) -> Result<usize, Unfit> {
        if self.names.len() == MAX_DISKS || self.key.len() > 4096 {
            return Err(Unfit::broken(format!(
                "a trace has at most {MAX_DISKS} disks, with names of 4096 bytes"
            )));
        }
        self.numbers.insert(self.key.clone(), self.names.len());
        self.names.push(String::from_utf8_lossy(&self.key).into());
        Ok(self.names.len() - 1)
    }
}
