// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A host that logs its requests to a simulated drive, and reads the states of that log.

use flashbed_client::abi::*;
use flashbed_ftl::{
    drive::{
        commands::Call,
        crash::{self, Log},
        Command, Drive, Extent, HostData, Sender, Span,
    },
    error::Result,
    heap::{Heap, Unit},
    settings::{Config, Settings},
    types::{Descriptor, Nanos},
};
use flashbed_harness::crash::{Contents, Crash, Hashes, History, Plan, Start};

pub(crate) type Ssd = Drive<Heap<Unit>>;
/// The workloads keep to so many sectors.
pub(crate) const SECTORS: usize = 512;

/// Each sector is filled with its tag, and 0 is zeros.
struct Tags(Vec<u32>);

impl HostData<Unit> for Tags {
    fn supply(&mut self, span: &Span, old: Option<&Unit>) -> Result<Option<Unit>> {
        let mut bytes = old.map_or(vec![0; 4096], |old| old.0.to_vec());
        for (sector, tag) in bytes[span.bytes.clone()]
            .chunks_mut(512)
            .zip(&self.0[span.position / 512..])
        {
            sector.copy_from_slice(&tag.to_le_bytes().repeat(128));
        }
        Ok(Some(Unit(bytes.into())))
    }

    fn accept(&mut self, span: &Span, unit: Option<Unit>) {
        let tag = |at: usize| {
            unit.as_ref().map_or(0, |unit| {
                u32::from_le_bytes(*unit.0[at..].first_chunk().unwrap())
            })
        };
        self.0.extend(span.bytes.clone().step_by(512).map(tag));
    }
}

pub(crate) fn unit_of(tag: u32) -> Option<Unit> {
    Some(Unit(tag.to_le_bytes().repeat(1024).into()))
}

pub(crate) fn sectors(first: usize, count: usize) -> Extent {
    Extent {
        offset: first as u64 * 512,
        len: count as u64 * 512,
    }
}

pub(crate) fn read(drive: &mut Ssd, extent: Extent) -> Vec<u32> {
    let mut tags = Tags(Vec::new());
    drive
        .submit(Command::Read(extent), &mut tags, Nanos(0))
        .unwrap();
    tags.0
}

/// `(address, argument, count)`. Returns the result.
pub(crate) fn call(
    drive: &mut Ssd,
    (subtype, transaction): (u32, u32),
    (address, argument, count): (u64, u64, u32),
    (payloads, descriptors): (&mut [Option<Unit>], &mut [Descriptor]),
    now: Nanos,
) -> Result<u64> {
    let mut call = Call {
        address,
        argument,
        count,
        check_metadata: false,
        payloads,
        descriptors,
        done: 0,
        result: 0,
    };
    drive
        .call_from(
            Sender {
                owner: 1,
                transaction,
            },
            subtype,
            &mut call,
            now,
        )
        .map(|_| call.result)
}

pub(crate) struct Host {
    pub(crate) drive: Ssd,
    pub(crate) now: Nanos,
    start: Option<crash::Start<Heap<Unit>>>,
}

impl Host {
    pub(crate) fn new(pairs: &str) -> Self {
        let mut settings = Settings::default();
        for pair in format!("capacity=2m planes=2 pages_per_block=8 {pairs}").split_whitespace() {
            flashbed_harness::settings::set_pair(&mut settings, pair).unwrap();
        }
        let drive = Drive::new(&settings.resolve(1 << 30).unwrap()).unwrap();
        Self {
            drive,
            now: Nanos(0),
            start: None,
        }
    }

    pub(crate) fn logging(pairs: &str) -> Self {
        let mut host = Self::new(pairs);
        host.start_log();
        host
    }

    pub(crate) fn start_log(&mut self) {
        self.start = Some(self.drive.start_log().unwrap());
    }

    /// Writes `tag` to each sector of the command, if it has data.
    pub(crate) fn send(&mut self, command: Command, tag: u32) -> Result {
        let sectors = command
            .extent()
            .filter(|_| !matches!(command, Command::Read(_)))
            .map_or(0, |extent| extent.len / 512);
        self.drive
            .submit(command, &mut Tags(vec![tag; sectors as usize]), self.now)
            .map(drop)
    }

    pub(crate) fn write(&mut self, unit: usize, tag: u32) {
        self.send(Command::Write(sectors(unit * 8, 8)), tag)
            .unwrap();
    }

    pub(crate) fn flush(&mut self) {
        self.send(Command::Flush, 0).unwrap();
    }

    pub(crate) fn barrier(&mut self) {
        self.call(FLASHBED_BARRIER, 0, (0, 0, 0)).unwrap();
    }

    /// A command without data.
    pub(crate) fn call(
        &mut self,
        subtype: u32,
        transaction: u32,
        range: (u64, u64, u32),
    ) -> Result<u64> {
        call(
            &mut self.drive,
            (subtype, transaction),
            range,
            (&mut [], &mut []),
            self.now,
        )
    }

    pub(crate) fn stop(&mut self) -> Result<Log<Heap<Unit>>> {
        self.drive.stop_log(self.start.take().unwrap())
    }

    /// Ends the log, whose writes are torn at multiples of `atom_bytes`.
    pub(crate) fn states(mut self, atom_bytes: u64) -> States {
        let (config, mut log): (Config, _) = (self.drive.config().clone(), self.stop().unwrap());
        log.make_checkpoints().unwrap();
        let (mut history, mut hashes, mut from) =
            (History::new(&config, atom_bytes), Hashes::default(), 0);
        while let Some(logged) = log.next(from) {
            let mut data = vec![0; logged.data_len as usize];
            log.read_data(&logged, &mut data).unwrap();
            history.push(logged, &data);
            hashes.push(&data);
            from = logged.number + 1;
        }
        let contents = Contents::new(&history, &hashes, &mut First(*log.state(0, &[]).unwrap()));
        States {
            log,
            history,
            contents,
        }
    }
}

struct First(Ssd);

impl Start for First {
    fn read(&mut self, offset: u64, out: &mut [u8]) -> bool {
        let tags = read(
            &mut self.0,
            Extent {
                offset,
                len: out.len() as u64,
            },
        );
        out.copy_from_slice(&Vec::from_iter(
            tags.iter().flat_map(|tag| tag.to_le_bytes().repeat(128)),
        ));
        true
    }

    fn may_hold_data(&mut self, extent: Extent) -> bool {
        read(&mut self.0, extent).iter().any(|&tag| tag != 0)
    }
}

pub(crate) struct States {
    pub(crate) log: Log<Heap<Unit>>,
    pub(crate) history: History,
    contents: Contents,
}

impl States {
    /// With whether they are all that there are. A check can tell them apart by the length of their marks.
    pub(crate) fn plan(&self, states: usize, seed: u64) -> (Vec<Crash>, bool) {
        let history = &self.history;
        let stage = |point| {
            history
                .mark_before(point)
                .map_or(0, |mark| mark.len() as u64)
        };
        let mut plan = Plan::new(history, &self.contents, &stage, states, seed);
        (plan.by_ref().collect(), plan.is_complete())
    }

    pub(crate) fn make(&mut self, crash: &Crash) -> Result<Box<Ssd>> {
        self.log.state(
            self.history.number_at(crash.point),
            &self.history.losses(crash),
        )
    }

    /// The tags at the starts of its first `units`.
    pub(crate) fn units(&mut self, crash: &Crash, units: usize) -> Vec<u32> {
        let tags = read(&mut self.make(crash).unwrap(), sectors(0, 8 * units));
        tags.into_iter().step_by(8).collect()
    }
}
