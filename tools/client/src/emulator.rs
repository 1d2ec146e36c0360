// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A device in this process, in simulated time.

use crate::{
    abi::{FLASHBED_MAX_COMMANDS, FLASHBED_MAX_DATA},
    local::{self, to_io, Counters, Cursors, Home, Local, Started},
    new_flash, resolve, Channel, Command, Completion, Control, Handler, Info, Service,
    Subscription, Upcall,
};
use flashbed_ftl::{
    drive::{
        image::{Image, Saver, Source, MAX_CHUNK},
        Sender,
    },
    flash::Nand,
    settings::{Config, Settings},
    types::Nanos,
};
use std::{
    collections::BTreeMap,
    io::{self, Error, ErrorKind},
    ops::RangeInclusive,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

type SharedHandler = Arc<Mutex<dyn Handler + Send>>;
type PowerOnHook = Arc<dyn Fn(&mut dyn Channel) + Send + Sync>;

struct Device {
    local: Local<Nand<Home>>,
    now: Duration,
    handlers: Vec<(RangeInclusive<u32>, SharedHandler)>,
    power_on_hooks: Vec<PowerOnHook>,
    /// When the power was cut, each time.
    cuts: Vec<Duration>,
}

impl Device {
    fn cuts_if_on(&self) -> Option<usize> {
        self.local.drive.flash().is_on().then_some(self.cuts.len())
    }

    fn record_new_cuts(&mut self) {
        self.cuts
            .resize(self.local.drive.flash().cuts() as usize, self.now);
    }
}

fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The model that the module runs, without a kernel. A clone is the same device.
#[derive(Clone)]
pub struct Emulator(Arc<Mutex<Device>>);

impl Emulator {
    /// Makes a new, erased device.
    pub fn new(config: &Config) -> io::Result<Self> {
        let local = Local::new(config, new_flash(config).map_err(to_io)?)?;
        Ok(Self(Arc::new(Mutex::new(Device {
            local,
            now: Duration::ZERO,
            handlers: Vec::new(),
            power_on_hooks: Vec::new(),
            cuts: Vec::new(),
        }))))
    }

    /// Makes one from the bytes of an image, such as `flashbed save` writes.
    pub fn from_image(bytes: &[u8]) -> io::Result<Self> {
        Self::from_source(bytes)
    }

    /// The same, piece by piece.
    pub fn from_source(source: impl Source) -> io::Result<Self> {
        fn invalid(error: impl ToString) -> Error {
            Error::new(ErrorKind::InvalidData, error.to_string())
        }
        let image = Image::<Home, _>::open(source).map_err(invalid)?;
        let emulator = Self::new(&resolve(image.settings()).map_err(invalid)?)?;
        image
            .load(&mut emulator.lock().local.drive)
            .map_err(invalid)?;
        Ok(emulator)
    }

    /// Writes its image, which `flashbed create --image` takes.
    pub fn save(&self, mut out: impl io::Write) -> io::Result<()> {
        let device = &mut *self.lock();
        let (drive, mut piece) = (&mut device.local.drive, vec![0; MAX_CHUNK]);
        let mut saver = Saver::new(drive, Nanos(device.now.as_nanos() as u64)).map_err(to_io)?;
        while let len @ 1.. = saver.next(drive, &mut piece).map_err(to_io)? {
            out.write_all(&piece[..len])?;
        }
        Ok(())
    }

    /// Makes one from `KEY=VALUE` pairs with spaces between, as `insmod` takes them.
    pub fn with_settings(pairs: &str) -> io::Result<Self> {
        let invalid = |message: String| Error::new(ErrorKind::InvalidInput, message);
        let mut settings = Settings::default();
        for pair in pairs.split_whitespace() {
            let (name, text) = pair.split_once('=').unwrap_or((pair, ""));
            settings
                .set_by_name(name, text)
                .map_err(|error| invalid(error.to_string()))?;
        }
        Self::new(&resolve(&settings).map_err(|error| invalid(error.to_string()))?)
    }

    fn lock(&self) -> MutexGuard<'_, Device> {
        lock(&self.0)
    }

    /// Opens a channel. Dropping it is what killing its client would be.
    pub fn channel(&self) -> EmulatedChannel {
        let local = &mut self.lock().local;
        EmulatedChannel {
            emulator: self.clone(),
            info: local.info(),
            owner: local.drive.new_owner(),
            in_flight: BTreeMap::new(),
            submitted: 0,
            cursors: Cursors::default(),
            is_handler: false,
        }
    }

    /// A way to open channels that does not keep the device alive, for a handler that it owns. Once the device
    /// has gone, that gives `ENODEV`.
    pub fn opener(&self) -> impl Fn() -> io::Result<EmulatedChannel> + Send + 'static {
        let device = Arc::downgrade(&self.0);
        move || {
            device
                .upgrade()
                .map(|device| Self(device).channel())
                .ok_or(Error::from_raw_os_error(libc::ENODEV))
        }
    }

    /// Has `handler` answer the commands of `subtypes`, as they are sent. It is never too slow.
    pub fn install(&self, subtypes: RangeInclusive<u32>, handler: impl Handler + Send + 'static) {
        self.lock()
            .handlers
            .insert(0, (subtypes, Arc::new(Mutex::new(handler))));
    }

    /// The same with a `service`, which hears of each power-on.
    pub fn install_service(
        &self,
        subtypes: RangeInclusive<u32>,
        service: impl Service + Send + 'static,
    ) {
        let started = Arc::new(Mutex::new(Started::new(service)));
        let own = started.clone();
        let hook: PowerOnHook = Arc::new(move |device| lock(&own).power_on(device));
        hook(&mut self.channel());
        self.lock().power_on_hooks.push(hook);
        self.install(
            subtypes,
            move |device: &mut dyn Channel, request: &Command| {
                lock(&started).answer(device, request)
            },
        );
    }

    /// Cuts or restores the power, or changes the faults, and waits until the device is ready.
    pub fn control(&self, control: Control) -> io::Result<()> {
        let mut device = self.lock();
        let now = Nanos(device.now.as_nanos() as u64);
        let power_on = device.local.drive.last_power_on();
        let outcome = device.local.drive.control(control, now);
        device.record_new_cuts();
        device.now = Duration::from_nanos(outcome.map_err(to_io)?.0);
        if device.local.drive.last_power_on() != power_on {
            let hooks = device.power_on_hooks.clone();
            drop(device);
            hooks.iter().for_each(|hook| hook(&mut self.channel()));
        }
        Ok(())
    }

    /// Lets time pass.
    pub fn sleep(&self, time: Duration) {
        self.lock().now += time;
    }

    /// Its settings, with what was left to `auto` filled in.
    pub fn settings(&self) -> Settings {
        self.lock().local.drive.config().settings().clone()
    }

    /// What the device has counted.
    pub fn counters(&self) -> Counters {
        self.lock().local.counters()
    }

    /// Checks every invariant of the FTL.
    pub fn check(&self) -> io::Result<()> {
        self.lock().local.drive.check().map_err(to_io)
    }
}

/// A channel to an [`Emulator`].
pub struct EmulatedChannel {
    emulator: Emulator,
    info: Info,
    owner: u64,
    /// By their finish, and then their order. Each has the number of cuts before it.
    in_flight: BTreeMap<(Duration, u64), (Completion, usize)>,
    submitted: u64,
    cursors: Cursors,
    is_handler: bool,
}

impl EmulatedChannel {
    /// Carries out `command`, and returns it with its finish.
    fn start(&mut self, command: Command) -> (Duration, Completion) {
        if command.is_forwarded() {
            let completion = self.forward(command);
            return (self.now(), completion);
        }
        let mut device = self.emulator.lock();
        let now = device.now;
        let completion = device.local.call(self.owner, command, now);
        device.record_new_cuts();
        (now + completion.latency, completion)
    }

    fn forward(&mut self, mut command: Command) -> Completion {
        if let transaction @ 1.. = command.transaction {
            self.abandon(transaction);
        }
        if self.is_handler || command.check_metadata || command.transaction != 0 {
            return Completion::failed(command, libc::EINVAL);
        }
        if command.data.len() > FLASHBED_MAX_DATA as usize {
            return Completion::failed(command, libc::EMSGSIZE);
        }
        let claimed = self
            .emulator
            .lock()
            .handlers
            .iter()
            .find(|(subtypes, _)| subtypes.contains(&command.subtype))
            .cloned();
        let Some((_, handler)) = claimed else {
            return Completion::failed(command, libc::EOPNOTSUPP);
        };
        let Some(cuts) = self.emulator.lock().cuts_if_on() else {
            return Completion::failed(command, libc::EIO);
        };
        let (start, mut device) = (self.now(), self.emulator.channel());
        device.is_handler = true;
        let (errno, reply) = local::handle(&mut device, &command, &mut *lock(&handler));
        if self.emulator.lock().cuts_if_on() != Some(cuts) {
            return Completion::failed(command, libc::EIO);
        }
        command.data[..reply.data.len()].copy_from_slice(&reply.data);
        let done = if errno == 0 { command.count } else { 0 };
        Completion {
            command,
            errno,
            done,
            result: reply.result,
            latency: self.now() - start,
            gc_wait: None,
        }
    }

    /// Aborts a `transaction` of its own, or with 0 all.
    fn abandon(&self, transaction: u32) {
        let (mut device, owner) = (self.emulator.lock(), self.owner);
        let now = Nanos(device.now.as_nanos() as u64);
        device
            .local
            .drive
            .abandon(Sender { owner, transaction }, now);
    }

    fn wait_until(&self, time: Duration) {
        let mut device = self.emulator.lock();
        device.now = device.now.max(time);
    }
}

impl Drop for EmulatedChannel {
    fn drop(&mut self) {
        self.abandon(0);
    }
}

impl Channel for EmulatedChannel {
    fn info(&self) -> &Info {
        &self.info
    }

    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        let (finish, completion) = self.start(command);
        self.wait_until(finish);
        Ok(completion)
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        if self.in_flight.len() == FLASHBED_MAX_COMMANDS as usize {
            return Err(Error::from_raw_os_error(libc::EAGAIN));
        }
        let (finish, completion) = self.start(command);
        self.submitted += 1;
        let cuts = self.emulator.lock().cuts.len();
        self.in_flight
            .insert((finish, self.submitted), (completion, cuts));
        Ok(())
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        let now = self.now();
        let Some(first) = self
            .in_flight
            .first_entry()
            .filter(|first| wait || first.key().0 <= now)
        else {
            return Ok(None);
        };
        let ((finish, _), (completion, cuts)) = first.remove_entry();
        self.wait_until(finish);
        let was_cut = self
            .emulator
            .lock()
            .cuts
            .get(cuts)
            .is_some_and(|&cut| cut < finish);
        Ok(Some(if was_cut {
            Completion::failed(completion.command, libc::EIO)
        } else {
            completion
        }))
    }

    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()> {
        self.cursors
            .subscribe(&self.emulator.lock().local.drive, subscription);
        Ok(())
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        let device = self.emulator.lock();
        Ok(self.cursors.receive(&device.local.drive, device.now))
    }

    fn now(&self) -> Duration {
        self.emulator.lock().now
    }
}
