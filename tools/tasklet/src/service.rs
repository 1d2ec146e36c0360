// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The handler of the tasklet commands. Each run has a thread and a channel of its own.

use crate::{run::Run, status::Status, Failure, Job, Module};
use flashbed_client::{abi::*, handlers::require, Channel, Command, Emulator, Reply};
use flashbed_ftl::settings::Settings;
use std::{
    collections::BTreeMap,
    io::{self, Error},
    ops::RangeInclusive,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};
use zerocopy::{FromZeros, IntoBytes};

/// The sub-types that [`Tasklets::answer`] answers.
pub const SUBTYPES: RangeInclusive<u32> = FLASHBED_TASKLET_LOAD..=FLASHBED_TASKLET_UNLOAD;

const MAX_LOADED: usize = 64;
const MAX_RUNNING: usize = 8;
/// A tasklet that no command has named for this long makes way for others.
const ABANDONED: Duration = Duration::from_secs(60);

type Opener = dyn Fn() -> io::Result<Box<dyn Channel + Send>> + Send;
/// A run ends once its thread is the only one that has this.
type Shared = Arc<Mutex<(Status, Vec<u8>)>>;

fn lock(shared: &Shared) -> MutexGuard<'_, (Status, Vec<u8>)> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Loaded {
    module: Module,
    shared: Shared,
    named: Instant,
}

/// The tasklets of one drive.
pub struct Tasklets {
    settings: Settings,
    open: Box<Opener>,
    loaded: BTreeMap<u64, Loaded>,
    last: u64,
    threads: Vec<JoinHandle<()>>,
}

impl Tasklets {
    /// For a drive with these `settings`, to which `open` gives channels.
    pub fn new(
        settings: &Settings,
        open: impl Fn() -> io::Result<Box<dyn Channel + Send>> + Send + 'static,
    ) -> Self {
        Self {
            settings: settings.clone(),
            open: Box::new(open),
            loaded: BTreeMap::new(),
            last: 0,
            threads: Vec::new(),
        }
    }

    /// Has a drive in this process answer the tasklet commands.
    pub fn install(emulator: &Emulator) {
        let open = emulator.opener();
        let mut tasklets = Self::new(&emulator.settings(), move || Ok(Box::new(open()?)));
        emulator.install(SUBTYPES, move |_: &mut dyn Channel, request: &Command| {
            tasklets.answer(request)
        });
    }

    /// Answers any of [`SUBTYPES`] without waiting for a tasklet.
    pub fn answer(&mut self, request: &Command) -> io::Result<Reply> {
        require(SUBTYPES.contains(&request.subtype), libc::EOPNOTSUPP)?;
        if self.loaded.len() == MAX_LOADED || self.threads.len() == MAX_RUNNING {
            self.loaded.retain(|&number, loaded| {
                number == request.address || loaded.named.elapsed() < ABANDONED
            });
        }
        if request.subtype == FLASHBED_TASKLET_LOAD {
            return self.load(&request.data);
        }
        let loaded = self
            .loaded
            .get_mut(&request.address)
            .ok_or(Error::from_raw_os_error(libc::ENOENT))?;
        loaded.named = Instant::now();
        let (module, shared) = (loaded.module.clone(), loaded.shared.clone());
        let given = |bytes: &[u8]| {
            let data = bytes[..bytes.len().min(request.data.len())].to_vec();
            Ok(Reply {
                result: data.len() as u64,
                data,
            })
        };
        match request.subtype {
            FLASHBED_TASKLET_EXECUTE => self.start(module, shared, &request.data),
            FLASHBED_TASKLET_POLL => given(lock(&shared).0.as_bytes()),
            FLASHBED_TASKLET_FETCH => {
                let (status, results) = &*lock(&shared);
                require(status.is_running == 0, libc::EBUSY)?;
                given(results.get(request.argument as usize..).unwrap_or_default())
            }
            _ => {
                self.loaded.remove(&request.address);
                Ok(Reply::default())
            }
        }
    }

    fn load(&mut self, source: &[u8]) -> io::Result<Reply> {
        require(self.loaded.len() < MAX_LOADED, libc::EMFILE)?;
        let module =
            Module::new(source).map_err(|failure| Error::from_raw_os_error(failure.errno))?;
        self.last += 1;
        let shared = Arc::new(Mutex::new((Status::new_zeroed(), Vec::new())));
        self.loaded.insert(
            self.last,
            Loaded {
                module,
                shared,
                named: Instant::now(),
            },
        );
        Ok(Reply {
            result: self.last,
            data: Vec::new(),
        })
    }

    fn start(&mut self, module: Module, shared: Shared, data: &[u8]) -> io::Result<Reply> {
        let job = Job::decode(data).ok_or(Error::from_raw_os_error(libc::EINVAL))?;
        require(lock(&shared).0.is_running == 0, libc::EBUSY)?;
        self.threads.retain(|thread| !thread.is_finished());
        require(self.threads.len() < MAX_RUNNING, libc::EAGAIN)?;
        let (mut channel, settings, own) = ((self.open)()?, self.settings.clone(), shared.clone());
        let mut before = lock(&shared);
        self.threads.push(thread::Builder::new().spawn(move || {
            let progress = &mut |status: &Status| {
                lock(&own).0 = *status;
                Arc::strong_count(&own) > 1
            };
            let mut status = Status::running();
            let outcome = Run {
                channel: &mut *channel,
                settings: &settings,
                is_in_drive: true,
                progress,
            }
            .carry_out(&module, &job, &mut status);
            // Before anyone sees the end, so that the device is no longer in use.
            drop(channel);
            let results = outcome
                .inspect_err(|failure: &Failure| status.fail(failure))
                .unwrap_or_default();
            (status.is_running, status.result_bytes) = (0, results.len() as u64);
            *lock(&own) = (status, results);
        })?);
        *before = (Status::running(), Vec::new());
        Ok(Reply::default())
    }
}
