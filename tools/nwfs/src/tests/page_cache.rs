// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Drives a volume as the kernel does. It caches only dirty pages, so that all others are read back.

use crate::{
    home::{NoFail, Page},
    portable::{Command, Pointer, BLOCK_BYTES},
    Access, Error, InodeNumber, NewFile, Result, Volume, BLOCK, ROOT,
};
use flashbed_client::Emulator;
use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, OnceLock},
};

/// Stands for the bytes of a block. 0 is for zeros.
pub(super) type Mark = u64;

pub(super) type Outcome = Arc<OnceLock<i32>>;

fn bytes_of(mark: Mark) -> [u8; BLOCK] {
    let mut bytes = [0; BLOCK];
    for (word, factor) in bytes.chunks_mut(8).zip(1..) {
        word.copy_from_slice(&mark.wrapping_mul(factor).to_le_bytes());
    }
    bytes
}

pub(super) struct Kernel {
    pub(super) volume: Volume,
    dirty: BTreeMap<(InodeNumber, u64), Mark>,
    /// Of the files whose stored size may lag.
    sizes: BTreeMap<InodeNumber, u64>,
    written: Vec<Outcome>,
    /// How many calls have given `ENOMEM`, and how many blocks of metadata it has read for the volume.
    pub(super) shortages: u64,
    pub(super) misses: u64,
}

impl Kernel {
    pub(super) fn mount(device: &Emulator) -> Result<Self> {
        let mut volume = Volume::open(device.channel(), Access::ReadWrite)?;
        volume.keep_orphans();
        Ok(Self {
            volume,
            dirty: BTreeMap::new(),
            sizes: BTreeMap::new(),
            written: Vec::new(),
            shortages: 0,
            misses: 0,
        })
    }

    /// After `ENOMEM`, which must have changed nothing, it tries again with enough memory.
    pub(super) fn call<T>(&mut self, operation: impl Fn(&mut Volume) -> Result<T>) -> Result<T> {
        match operation(&mut self.volume) {
            Err(Error::Refused(libc::ENOMEM)) => {
                let _no_fail = NoFail::enter();
                self.shortages += 1;
                operation(&mut self.volume)
            }
            result => result,
        }
    }

    /// Reads past the volume, and so by just this name or address.
    pub(super) fn fetch(&mut self, pointer: Pointer, number: InodeNumber) -> Result<Vec<u8>> {
        let Some((subtype, address, unit)) = pointer.read(number) else {
            return Ok(vec![0; BLOCK]);
        };
        let mut reads = [Command {
            data: vec![0; BLOCK],
            units: Vec::from_iter(unit),
            ..Command::new(subtype, address, 1)
        }];
        self.volume.store.device.link.run(&mut reads)?;
        let [read] = reads;
        read.status().map(|()| read.data)
    }

    /// Runs an operation that changes nothing, and reads the metadata for it.
    pub(super) fn look<T>(&mut self, operation: impl Fn(&mut Volume) -> Result<T>) -> Result<T> {
        loop {
            match self.call(|volume| volume.without_reading(&operation))? {
                Ok(found) => return Ok(found),
                Err(missing) => {
                    let bytes = self.fetch(missing.pointer, 0)?;
                    self.call(|volume| volume.supply(missing, &bytes))?;
                    self.misses += 1;
                }
            }
        }
    }

    pub(super) fn create(&mut self, name: &str) -> Result<InodeNumber> {
        let file =
            self.call(|volume| volume.create(ROOT, name.as_bytes(), NewFile::regular(0o644)))?;
        Ok(file.inode)
    }

    pub(super) fn size(&mut self, number: InodeNumber) -> Result<u64> {
        match self.sizes.get(&number) {
            Some(&size) => Ok(size),
            None => Ok(self.look(|volume| volume.attributes(number))?.size),
        }
    }

    pub(super) fn locate(&mut self, number: InodeNumber, index: u64) -> Result<Pointer> {
        self.look(|volume| {
            let mut found = [Pointer::Promised];
            volume.locate(number, index, &mut found).map(|()| found[0])
        })
    }

    pub(super) fn read(&mut self, number: InodeNumber, index: u64) -> Result<Mark> {
        if let Some(&mark) = self.dirty.get(&(number, index)) {
            return Ok(mark);
        }
        let pointer = self.locate(number, index)?;
        let bytes = self.fetch(pointer, number)?;
        let mark = Mark::from_le_bytes(*bytes.first_chunk().unwrap());
        assert!(bytes == bytes_of(mark), "block {index} of inode {number}");
        Ok(mark)
    }

    /// Dirties a page, which the file then has at least `len` bytes of.
    pub(super) fn write(
        &mut self,
        number: InodeNumber,
        index: u64,
        len: u64,
        mark: Mark,
    ) -> Result {
        let size = self.size(number)?;
        assert_eq!(
            self.call(|volume| volume.reserve(number, index..index + 1))?,
            1
        );
        self.dirty.insert((number, index), mark);
        self.sizes
            .insert(number, size.max(index * BLOCK_BYTES + len));
        Ok(())
    }

    /// Starts to write pages that need not be in the cache, as `O_DIRECT` does.
    pub(super) fn start(
        &mut self,
        number: InodeNumber,
        size: u64,
        blocks: impl IntoIterator<Item = (u64, Mark)>,
    ) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        let pages = Vec::from_iter(blocks.into_iter().map(|(index, mark)| {
            outcomes.push(Outcome::default());
            (
                index,
                Page {
                    data: Arc::new(bytes_of(mark)),
                    outcome: outcomes.last().cloned(),
                },
            )
        }));
        self.volume.start_writes(number, size, pages);
        outcomes
    }

    fn take_dirty(&mut self, number: InodeNumber, blocks: Range<u64>) -> Vec<(u64, Mark)> {
        let pages = self
            .dirty
            .range((number, blocks.start)..(number, blocks.end));
        let pages = Vec::from_iter(pages.map(|(&(_, index), &mark)| (index, mark)));
        for (index, _) in &pages {
            self.dirty.remove(&(number, *index));
        }
        pages
    }

    pub(super) fn write_back(&mut self, number: InodeNumber, blocks: Range<u64>) {
        if let Some(&size) = self.sizes.get(&number) {
            let pages = self.take_dirty(number, blocks);
            let outcomes = self.start(number, size, pages);
            self.written.extend(outcomes);
        }
    }

    pub(super) fn truncate(&mut self, number: InodeNumber, size: u64) -> Result {
        self.take_dirty(number, size.div_ceil(BLOCK_BYTES)..u64::MAX);
        self.sizes.insert(number, size);
        self.call(|volume| volume.resize(number, size))
    }

    pub(super) fn punch(&mut self, number: InodeNumber, blocks: Range<u64>) -> Result {
        self.take_dirty(number, blocks.clone());
        self.call(|volume| volume.punch(number, blocks.clone()))?;
        // A page that was to raise the stored size may be gone.
        let size = self.size(number)?;
        self.truncate(number, size)
    }

    /// For a file that has neither a name nor a user.
    pub(super) fn evict(&mut self, number: InodeNumber) -> Result {
        self.take_dirty(number, 0..u64::MAX);
        self.sizes.remove(&number);
        self.call(|volume| volume.delete(number))
    }

    /// Every page has ended by then, and none has failed unless this does.
    pub(super) fn sync(&mut self) -> Result {
        for number in Vec::from_iter(self.sizes.keys().copied()) {
            self.write_back(number, 0..u64::MAX);
        }
        self.sizes.clear();
        let synced = self.call(Volume::sync);
        for outcome in self.written.drain(..) {
            assert!(
                outcome
                    .get()
                    .is_some_and(|&errno| errno == 0 || synced.is_err()),
                "{outcome:?}"
            );
        }
        synced
    }
}
