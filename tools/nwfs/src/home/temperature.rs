// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The host's half of SAW: how hot each type of file is, a type being a name's extension.
//!
//! Section 7.2 of Wang, *Flash Memory Management with Cooperation, Adaptation and Assistance*.

use crate::InodeNumber;
use flashbed_ftl::types::Temperature;
use foldhash::HashMap;

/// Further types count as files without an extension.
const MAX_TYPES: usize = 1024;

/// The parameters of the temperatures that go to a drive with `wear_levelling=saw`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Saw {
    /// The writes after which they are computed anew: I.
    pub interval: u64,
    /// The weight of the last interval in the moving average: α.
    pub weight_percent: u8,
    /// A type whose active files change by more than this in an interval is the hottest: β.
    pub outlier_percent: u8,
}

impl Default for Saw {
    fn default() -> Self {
        Self {
            interval: 10_000,
            weight_percent: 50,
            outlier_percent: 10,
        }
    }
}

#[derive(Default)]
struct FileType {
    /// Now, and when the interval began.
    active: u64,
    were_active: u64,
    rewrites: u64,
    /// The moving average of rewrites for each active file.
    frequency: f64,
    temperature: Option<Temperature>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    /// Only looked up.
    Dormant,
    /// Its first writer has it, so that appending is no rewrite.
    Created,
    Opened,
}

pub(crate) struct Thermometer {
    pub(crate) parameters: Saw,
    /// The empty extension is the first.
    numbers: HashMap<Vec<u8>, usize>,
    types: Vec<FileType>,
    files: HashMap<InodeNumber, (usize, Use)>,
    writes: u64,
}

fn extension(name: &[u8]) -> &[u8] {
    match name.iter().rposition(|&byte| byte == b'.') {
        Some(dot @ 1..) => &name[dot + 1..],
        _ => &[],
    }
}

impl Thermometer {
    pub(crate) fn new() -> Self {
        Self {
            parameters: Saw::default(),
            numbers: HashMap::from_iter([(Vec::new(), 0)]),
            types: vec![FileType::default()],
            files: HashMap::default(),
            writes: 0,
        }
    }

    fn type_of(&mut self, name: &[u8]) -> usize {
        let extension = extension(name).to_ascii_lowercase();
        if self.types.len() < MAX_TYPES && !self.numbers.contains_key(&extension) {
            self.numbers.insert(extension.clone(), self.types.len());
            self.types.push(FileType::default());
        }
        self.numbers.get(&extension).copied().unwrap_or(0)
    }

    fn set(&mut self, file: InodeNumber, kind: usize, how: Use) {
        self.forget(file);
        self.types[kind].active += u64::from(how != Use::Dormant);
        self.files.insert(file, (kind, how));
    }

    fn get(&self, file: InodeNumber) -> (usize, Use) {
        self.files.get(&file).copied().unwrap_or((0, Use::Dormant))
    }

    /// A file has the type of the last name that it was seen under.
    pub(crate) fn name(&mut self, file: InodeNumber, name: &[u8]) {
        let kind = self.type_of(name);
        self.set(file, kind, self.get(file).1);
    }

    pub(crate) fn activate(&mut self, file: InodeNumber, how: Use) {
        self.set(file, self.get(file).0, how);
    }

    pub(crate) fn forget(&mut self, file: InodeNumber) {
        if let Some((kind, how)) = self.files.remove(&file) {
            self.types[kind].active -= u64::from(how != Use::Dormant);
        }
    }

    pub(crate) fn note_write(&mut self, file: InodeNumber, appends: bool) {
        let (kind, how) = self.get(file);
        if how == Use::Dormant {
            self.activate(file, Use::Opened);
        }
        self.types[kind].rewrites += u64::from(!(appends && how == Use::Created));
        self.writes += 1;
        if self.writes >= self.parameters.interval {
            self.end_interval();
        }
    }

    /// Equations 7.4, 7.7, 7.8 and 7.11. Types that tie share the lowest of their positions.
    fn end_interval(&mut self) {
        let weight = f64::from(self.parameters.weight_percent) / 100.0;
        for kind in &mut self.types {
            let latest = std::mem::take(&mut kind.rewrites) as f64 / kind.active.max(1) as f64;
            kind.frequency = weight * latest + (1.0 - weight) * kind.frequency;
        }
        let active = self.types.iter().filter(|kind| kind.active > 0);
        let mut order = Vec::from_iter(active.map(|kind| kind.frequency));
        order.sort_by(f64::total_cmp);
        for kind in &mut self.types {
            let before = std::mem::replace(&mut kind.were_active, kind.active);
            let bound = before * u64::from(self.parameters.outlier_percent);
            let position = order.partition_point(|&other| other < kind.frequency);
            kind.temperature = Some(
                if before > 0 && 100 * kind.active.abs_diff(before) > bound {
                    Temperature::HOTTEST
                } else {
                    Temperature::at(position as u64, order.len() as u64)
                },
            );
        }
        self.writes = 0;
    }

    /// A read-only file is the coldest, and so is a type in its first interval.
    pub(crate) fn temperature(&self, file: InodeNumber, is_writable: bool) -> Temperature {
        let known = self.types[self.get(file).0].temperature;
        known
            .filter(|_| is_writable)
            .unwrap_or(Temperature::at(0, 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Five types of one file each, which are rewritten so often in an interval.
    fn run(thermometer: &mut Thermometer, rewrites: [u64; 5]) -> [Temperature; 5] {
        thermometer.parameters.interval = rewrites.iter().sum();
        for (file, count) in (0..).zip(rewrites) {
            thermometer.name(file, format!("file.{file}").as_bytes());
            thermometer.activate(file, Use::Opened);
            (0..count).for_each(|_| thermometer.note_write(file, true));
        }
        [0, 1, 2, 3, 4].map(|file| thermometer.temperature(file, true))
    }

    fn degrees(positions: [u64; 5]) -> [Temperature; 5] {
        positions.map(|position| Temperature::at(position, 5))
    }

    #[test]
    fn types_are_ranked_by_the_moving_average_of_their_rewrites() {
        let mut thermometer = Thermometer::new();
        assert_eq!(
            run(&mut thermometer, [0, 4, 8, 12, 40]),
            degrees([0, 1, 2, 3, 4])
        );
        // The averages were 0, 2, 4, 6 and 20, and are now 6, 1, 3, 3 and 10.
        assert_eq!(
            run(&mut thermometer, [12, 0, 2, 0, 0]),
            degrees([3, 0, 1, 1, 4])
        );
        assert_eq!(thermometer.temperature(4, false), Temperature::at(0, 5));
    }

    #[test]
    fn a_type_that_grows_by_over_a_tenth_is_an_outlier() {
        for (new, temperature) in [(1, Temperature::at(0, 1)), (2, Temperature::HOTTEST)] {
            let mut thermometer = Thermometer::new();
            for files in [0..10, 10..10 + new] {
                thermometer.parameters.interval = files.len() as u64;
                for file in files {
                    thermometer.name(file, b"film.MKV");
                    thermometer.activate(file, Use::Created);
                    thermometer.note_write(file, true);
                }
            }
            assert_eq!(thermometer.temperature(0, true), temperature);
            assert_eq!(thermometer.types[1].frequency, 0.0);
        }
    }

    #[test]
    fn the_types_are_limited_and_a_leading_dot_makes_none() {
        let mut thermometer = Thermometer::new();
        assert_eq!(thermometer.type_of(b".profile"), 0);
        let kinds = (0..2000).map(|index| thermometer.type_of(format!("a.{index}").as_bytes()));
        assert_eq!(kinds.max(), Some(MAX_TYPES - 1));
    }
}
