// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive beside a plain map of what it should hold.

use flashbed_ftl::{
    drive::{Command, Drive, Extent, HostData, Span},
    error::{Error, Result},
    ftls,
    heap::{Heap, Nothing},
    memory::{Bytes, Payload, Platform},
    settings::{Config, Key, Kind, Settings},
    stats::Stat,
    types::Nanos,
};
use std::{cell::Cell, collections::BTreeMap, ops::Range, sync::Arc};

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const US: u64 = 1_000;

/// Reads `key=value` pairs.
pub(crate) fn settings(pairs: &str) -> Settings {
    let mut settings = Settings::default();
    for pair in pairs.split_whitespace() {
        let (name, text) = pair.split_once('=').unwrap();
        settings.set_by_name(name, text).unwrap();
    }
    settings
}

pub(crate) fn config(pairs: &str) -> Config {
    settings(pairs).resolve(16 << 30).unwrap()
}

/// The FTLs with logical blocks. In a build with an extension: its own, and `page` for its policies.
pub(crate) fn ftls_under_test() -> impl Iterator<Item = &'static str> {
    let is_own = |name| {
        ftls::ALL
            .iter()
            .any(|ftl| ftl.name == name && ftl.is_extension)
    };
    ftls::block_names()
        .filter(move |&name| !cfg!(flashbed_extension) || name == "page" || is_own(name))
}

/// Those, in each way that they collect garbage.
pub(crate) fn ftl_settings() -> impl Iterator<Item = String> {
    let migrating = ftls_under_test()
        .filter(|&ftl| ftl == "nameless")
        .map(|ftl| format!("ftl={ftl} cleaning=migrate"));
    ftls_under_test()
        .map(|ftl| format!("ftl={ftl}"))
        .chain(migrating)
}

/// The values of a setting that is a choice.
pub(crate) fn choices(key: Key) -> &'static [&'static str] {
    match key.kind() {
        Kind::Choice(names) => names,
        kind => panic!("{kind} is no choice"),
    }
}

/// The policies that an extension adds, as settings.
pub(crate) fn added_policies() -> impl Iterator<Item = String> {
    let after = |key: Key, last| {
        choices(key)
            .iter()
            .skip_while(move |&&name| name != last)
            .skip(1)
            .map(move |name| format!("{}={name}", key.name()))
    };
    after(Key::Gc, "fifo").chain(after(Key::WearLevelling, "saw"))
}

thread_local! {
    /// How many allocations succeed before one fails.
    pub(crate) static UNTIL_FAILURE: Cell<Option<u64>> = const { Cell::new(None) };
}

fn allocate() -> Result {
    let left = UNTIL_FAILURE.get();
    UNTIL_FAILURE.set(left.and_then(|left| left.checked_sub(1)));
    (left != Some(0)).then_some(()).ok_or(Error::OutOfMemory)
}

/// A unit, with a tag at the start of each sector: 0 for zeros.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sectors(Arc<[u8; 4096]>);

impl Sectors {
    pub(crate) fn of(tags: [u64; 8]) -> Self {
        let mut bytes = [0; 4096];
        for (sector, tag) in tags.iter().enumerate() {
            bytes[sector * 512..][..8].copy_from_slice(&tag.to_le_bytes());
        }
        Self(bytes.into())
    }

    pub(crate) fn tags(&self) -> [u64; 8] {
        std::array::from_fn(|sector| {
            u64::from_le_bytes(*self.0[sector * 512..].first_chunk().unwrap())
        })
    }
}

impl Payload for Sectors {
    const FOOTPRINT: u64 = 4096;
    const HAS_CONTENTS: bool = true;

    fn holding(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }

    fn contents(&self) -> &[u8] {
        self.bytes()
    }

    fn with_zeros(&self, bytes: Range<usize>) -> Result<Self> {
        allocate()?;
        let mut tags = self.tags();
        tags[bytes.start / 512..bytes.end / 512].fill(0);
        Ok(Self::of(tags))
    }

    fn with_flip(old: Option<&Self>, _: usize, bit: usize) -> Result<Option<Self>> {
        let mut tags = old.map_or([0; 8], Self::tags);
        tags[bit / 4096] ^= 1 << (bit % 64);
        Ok(Some(Self::of(tags)))
    }
}

impl Bytes for Sectors {
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        allocate()?;
        let mut unit = [0; 4096];
        unit[..bytes.len()].copy_from_slice(bytes);
        Ok(Self(unit.into()))
    }

    fn bytes(&self) -> &[u8] {
        &*self.0
    }
}

/// The heap, with an allocation that can be made to fail.
///
/// Every test that runs commands uses it, since the whole model is compiled again for each platform.
#[derive(Clone)]
pub(crate) struct Faulty;

impl Platform for Faulty {
    type Payload = Sectors;
    type Array<T> = Box<[T]>;
    type Boxed<T> = Box<T>;

    fn boxed<T>(value: T) -> Result<Box<T>> {
        allocate().map(|()| Box::new(value))
    }

    fn array<T: Default>(len: usize) -> Result<Box<[T]>> {
        allocate()?;
        Heap::<Nothing>::array(len)
    }
}

/// The sectors of one request.
pub(crate) struct Buffer(pub(crate) Vec<u64>);

impl Buffer {
    fn part(&mut self, span: &Span) -> &mut [u64] {
        &mut self.0[span.position / 512..][..span.bytes.len() / 512]
    }
}

impl HostData<Sectors> for Buffer {
    fn supply(&mut self, span: &Span, old: Option<&Sectors>) -> Result<Option<Sectors>> {
        allocate()?;
        let mut sectors = old.map_or([0; 8], Sectors::tags);
        sectors[span.bytes.start / 512..span.bytes.end / 512].copy_from_slice(self.part(span));
        Ok(Some(Sectors::of(sectors)))
    }

    fn accept(&mut self, span: &Span, payload: Option<Sectors>) {
        let sectors = payload.as_ref().map_or([0; 8], Sectors::tags);
        self.part(span)
            .copy_from_slice(&sectors[span.bytes.start / 512..span.bytes.end / 512]);
    }
}

pub(crate) struct Bench {
    pub(crate) drive: Drive<Faulty>,
    pub(crate) config: Config,
    pub(crate) now: Nanos,
    /// Whether each request waits for the one before.
    pub(crate) waits: bool,
    pub(crate) random: fastrand::Rng,
    expected: BTreeMap<u64, u64>,
    last_tag: u64,
}

impl Bench {
    pub(crate) fn new(pairs: &str) -> Self {
        let config = config(pairs);
        Self {
            drive: Drive::new(&config).unwrap(),
            config,
            now: Nanos(0),
            waits: true,
            random: fastrand::Rng::with_seed(1),
            expected: BTreeMap::new(),
            last_tag: 0,
        }
    }

    /// A fork, with the same commands to come.
    pub(crate) fn fork(&mut self) -> Self {
        Self {
            drive: *self.drive.fork().unwrap(),
            config: self.config.clone(),
            random: self.random.clone(),
            expected: self.expected.clone(),
            ..*self
        }
    }

    pub(crate) fn stat(&self, stat: Stat) -> u64 {
        self.drive.stats().get(stat)
    }

    /// Returns the latency, in nanoseconds.
    fn submit(&mut self, command: Command, data: &mut Buffer) -> Result<u64> {
        let finish = self.drive.submit(command, data, self.now)?;
        assert!(finish >= self.now);
        let latency = (finish - self.now).0;
        if self.waits {
            self.now = finish;
        }
        Ok(latency)
    }

    fn fetch(&mut self, extent: Extent) -> (Vec<u64>, u64) {
        let mut data = Buffer(vec![u64::MAX; extent.len as usize / 512]);
        let latency = self.submit(Command::Read(extent), &mut data).unwrap();
        (data.0, latency)
    }

    /// Reads 4 KiB, and compares nothing.
    pub(crate) fn peek(&mut self, offset: u64) -> Result<Vec<u64>> {
        let mut data = Buffer(vec![0; 8]);
        self.submit(Command::Read(Extent { offset, len: 4096 }), &mut data)
            .map(|_| data.0)
    }

    /// Runs a command that gives the sectors of `extent` new values. After a failure each must be
    /// old or new.
    fn change(&mut self, command: Command, extent: Extent, new: Vec<u64>) -> Result<u64> {
        let result = self.submit(command, &mut Buffer(new.clone()));
        let found = if result.is_ok() {
            new.clone()
        } else {
            self.fetch(extent).0
        };
        for (sector, (found, new)) in (extent.offset / 512..).zip(found.into_iter().zip(new)) {
            let old = self.expected.insert(sector, found).unwrap_or(0);
            assert!(
                found == new || found == old,
                "sector {sector} is neither old nor new"
            );
        }
        result
    }

    pub(crate) fn write_as(
        &mut self,
        kind: fn(Extent) -> Command,
        offset: u64,
        len: u64,
    ) -> Result<u64> {
        let tags = Vec::from_iter(self.last_tag + 1..=self.last_tag + len / 512);
        self.last_tag += len / 512;
        self.change(kind(Extent { offset, len }), Extent { offset, len }, tags)
    }

    pub(crate) fn write(&mut self, offset: u64, len: u64) -> u64 {
        self.write_as(Command::Write, offset, len).unwrap()
    }

    pub(crate) fn zero_as(
        &mut self,
        kind: fn(Extent) -> Command,
        offset: u64,
        len: u64,
    ) -> Result<u64> {
        let extent = Extent { offset, len };
        self.change(kind(extent), extent, vec![0; len as usize / 512])
    }

    pub(crate) fn discard(&mut self, offset: u64, len: u64) -> u64 {
        self.zero_as(Command::Discard, offset, len).unwrap()
    }

    pub(crate) fn flush(&mut self) -> Result<u64> {
        self.submit(Command::Flush, &mut Buffer(Vec::new()))
    }

    /// Reads, and compares with what was written.
    pub(crate) fn read(&mut self, offset: u64, len: u64) -> u64 {
        let (found, latency) = self.fetch(Extent { offset, len });
        for (sector, found) in (offset / 512..).zip(found) {
            assert_eq!(
                found,
                self.expected.get(&sector).copied().unwrap_or(0),
                "sector {sector}"
            );
        }
        latency
    }

    /// Calls `request` for the whole device, in pieces.
    pub(crate) fn sweep(&mut self, request: fn(&mut Self, u64, u64) -> u64) {
        let capacity = self.config.capacity();
        for offset in (0..capacity).step_by(MIB as usize) {
            request(self, offset, MIB.min(capacity - offset));
        }
    }

    /// Overwrites `count` random units among the first `size` bytes.
    pub(crate) fn scatter(&mut self, size: u64, count: u64) {
        for _ in 0..count {
            let offset = self.random.u64(..size / 4096) * 4096;
            self.write(offset, 4096);
        }
    }

    pub(crate) fn verify(&mut self) {
        self.drive.check().unwrap();
        self.sweep(Self::read);
    }

    /// Sends any command, of any size and alignment, after any pause.
    pub(crate) fn random_command(&mut self) -> Result<u64> {
        let (capacity, geometry) = (self.config.capacity(), *self.config.geometry());
        let block = geometry.units_per_block() * geometry.unit_bytes;
        let random = &mut self.random;
        let step = [512, 4096, geometry.page_bytes(), block.min(MIB / 2)][random.usize(..4)];
        let range = if random.bool() {
            capacity / 8
        } else {
            capacity
        };
        let offset = random.u64(..range.div_ceil(step)) * step;
        let len = (random.u64(1..=12) * step)
            .min(block * 3 / 2)
            .min(MIB)
            .min(capacity - offset);
        self.waits = random.bool();
        self.now = self.now + Nanos(if random.u8(..16) == 0 { 2_000 * US } else { 0 });
        match random.u8(..32) {
            0 => self.flush(),
            1 => self.zero_as(Command::Discard, offset, len),
            2 => self.zero_as(Command::WriteZeroes, offset, len),
            3 => self.write_as(Command::WriteThrough, offset, len),
            4..10 => Ok(self.read(offset, len)),
            _ => self.write_as(Command::Write, offset, len),
        }
    }
}
