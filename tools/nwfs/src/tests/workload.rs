// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Random operations on a [`Kernel`], and what they must leave.

use super::{page_cache::Mark, *};
use crate::{format::BLOCK_BYTES, InodeNumber, Rename, MAX_FILE_BYTES, ROOT};
use std::{collections::BTreeMap, time::Duration};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
/// What the history calls the orphan, whose name a crash can bring back.
pub(super) const ORPHAN: &str = "";
const COLD_BLOCKS: u64 = 120;
/// Where runs of blocks start: at both ends of the direct ones and of an indirect block, and deep down.
const STARTS: [u64; 6] = [0, 0, 16, 16, 270, 17_000_000];

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct File {
    pub(super) number: InodeNumber,
    pub(super) generation: u64,
    pub(super) size: u64,
    pub(super) blocks: BTreeMap<u64, Mark>,
}

pub(super) type Files = BTreeMap<&'static str, File>;

pub(super) struct Workload {
    random: fastrand::Rng,
    pub(super) files: Files,
    /// Open, and without a name.
    orphan: Option<File>,
    /// How the files have been after each operation, from the last sync on.
    pub(super) history: Vec<Files>,
}

fn read_file(kernel: &mut Kernel, number: InodeNumber) -> File {
    let generation = kernel
        .look(|volume| volume.attributes(number))
        .unwrap()
        .generation;
    let mut file = File {
        number,
        generation,
        size: kernel.size(number).unwrap(),
        ..File::default()
    };
    for index in STARTS[1..].iter().flat_map(|&start| start..start + 16) {
        match kernel.read(number, index).unwrap() {
            0 => {}
            mark => drop(file.blocks.insert(index, mark)),
        }
    }
    file
}

/// Also checks the file that never changes.
pub(super) fn read_files(kernel: &mut Kernel) -> Files {
    let mut find = |name: &str| match kernel.look(|volume| volume.lookup(ROOT, name.as_bytes())) {
        Err(error) if error.errno() == libc::ENOENT => None,
        found => Some(found.unwrap().inode),
    };
    let (cold, numbers) = (
        find("cold").unwrap(),
        NAMES.map(|name| Some((name, find(name)?))),
    );
    for index in 0..COLD_BLOCKS {
        assert_eq!(kernel.read(cold, index).unwrap(), index + 1);
    }
    Files::from_iter(
        numbers
            .into_iter()
            .flatten()
            .map(|(name, number)| (name, read_file(kernel, number))),
    )
}

impl Workload {
    /// On a device that is cleaning and wear levelling. On `ftl=fsdv` the pointers are direct.
    pub(super) fn aged(drive: &str, seed: u64) -> (Emulator, Kernel, Self) {
        let (device, mut kernel) = small(drive);
        let cold = kernel.create("cold").unwrap();
        for index in 0..COLD_BLOCKS {
            kernel.write(cold, index, BLOCK_BYTES, index + 1).unwrap();
        }
        let mut workload = Self {
            random: fastrand::Rng::with_seed(seed),
            files: Files::new(),
            orphan: None,
            history: Vec::new(),
        };
        while stat(&device, Stat::GcVictims) < 20
            || (drive.contains("nameless") && stat(&device, Stat::WearSwaps) == 0)
        {
            workload.run(&mut kernel, &device, 20).unwrap();
        }
        workload.settle(&mut kernel).unwrap();
        (device, kernel, workload)
    }

    /// Leaves no orphan and no dirty page, and de-virtualizes if it can.
    pub(super) fn settle(&mut self, kernel: &mut Kernel) -> Result {
        if let Some(orphan) = self.orphan.take() {
            kernel.evict(orphan.number)?;
        }
        kernel.sync()?;
        self.history = vec![self.files.clone()];
        if kernel.volume.store.device.is_fsdv() {
            kernel.volume.devirtualize(Duration::ZERO)?;
        }
        Ok(())
    }

    #[track_caller]
    pub(super) fn verify(&self, kernel: &mut Kernel) {
        assert_eq!(read_files(kernel), self.files);
        if let Some(orphan) = &self.orphan {
            assert_eq!(read_file(kernel, orphan.number), *orphan);
        }
    }

    pub(super) fn run(&mut self, kernel: &mut Kernel, device: &Emulator, steps: usize) -> Result {
        (0..steps).try_for_each(|_| {
            let result = self.step(kernel, device);
            let mut files = self.files.clone();
            files.extend(self.orphan.clone().map(|orphan| (ORPHAN, orphan)));
            self.history.push(files);
            result
        })
    }

    fn orphan(&mut self, kernel: &mut Kernel, file: Option<File>) -> Result {
        match file.and_then(|file| self.orphan.replace(file)) {
            Some(closed) => kernel.evict(closed.number),
            None => Ok(()),
        }
    }

    /// The model changes first, since what fails may have been done in part.
    fn step(&mut self, kernel: &mut Kernel, device: &Emulator) -> Result {
        let [name, other] = [(); 2].map(|()| NAMES[self.random.usize(..NAMES.len())]);
        let start = STARTS[self.random.usize(..STARTS.len())] + self.random.u64(..8);
        let blocks = start..start + self.random.u64(1..8);
        let Some(file) = self.files.get_mut(name) else {
            let number = kernel.create(name)?;
            let generation = kernel.look(|volume| volume.attributes(number))?.generation;
            self.files.insert(
                name,
                File {
                    number,
                    generation,
                    ..File::default()
                },
            );
            return Ok(());
        };
        let choice = self.random.u32(..100);
        let file = self
            .orphan
            .as_mut()
            .filter(|_| choice < 90 && choice % 10 == 0)
            .unwrap_or(file);
        let number = file.number;
        match choice {
            0..40 => {
                for index in blocks {
                    let (mark, len) = (self.random.u64(1..), self.random.u64(1..=BLOCK_BYTES));
                    file.blocks.insert(index, mark);
                    file.size = file.size.max(index * BLOCK_BYTES + len);
                    kernel.write(number, index, len, mark)?;
                }
            }
            40..52 => kernel.write_back(number, 0..MAX_FILE_BYTES),
            52..60 => kernel.write_back(number, blocks),
            60..66 => {
                device.sleep(Duration::from_micros(self.random.u64(..1000)));
                kernel.volume.finish_writes(false);
            }
            66..70 => kernel.call(|volume| volume.follow_migrations())?,
            70..74 => {
                for index in blocks {
                    assert_eq!(
                        kernel.read(number, index)?,
                        file.blocks.get(&index).copied().unwrap_or(0)
                    );
                }
            }
            74..76 => kernel.volume.drop_caches(),
            76..80 => {
                file.size = start * BLOCK_BYTES + self.random.u64(..BLOCK_BYTES);
                file.blocks.split_off(&file.size.div_ceil(BLOCK_BYTES));
                kernel.truncate(number, file.size)?;
            }
            80..85 => {
                file.blocks.retain(|index, _| !blocks.contains(index));
                kernel.punch(number, blocks)?;
            }
            // A commit that leaves the dirty pages where they are.
            85..90 => kernel.call(|volume| volume.sync())?,
            90..92 => {
                let unlinked = self.files.remove(name);
                kernel.call(|volume| volume.unlink(ROOT, name.as_bytes()))?;
                self.orphan(kernel, unlinked)?;
            }
            92..95 => {
                let moved = self.files.remove(name).unwrap();
                let replaced = self.files.insert(other, moved);
                kernel.call(|volume| {
                    volume.rename(
                        (ROOT, name.as_bytes()),
                        (ROOT, other.as_bytes()),
                        Rename::Replace,
                    )
                })?;
                self.orphan(kernel, replaced)?;
            }
            _ => {
                kernel.sync()?;
                self.history.clear();
            }
        }
        Ok(())
    }
}
