// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A device to test: in the module if `FLASHBED_KO` says that this is the VM, or else an emulator.
//! There, `FLASHBED_TEST_SETTINGS` has further settings for each device, such as `interface=nvme`.

use flashbed_client::{
    Channel, Command, Control, Descriptor, Emulator, Handler, KernelChannel, Metadata, Migration,
    Name, Service, Subscription, Upcall,
};
use flashbed_ftl::{settings::Settings, stats::Stat};
use std::{
    fs,
    ops::RangeInclusive,
    sync::atomic::{AtomicU32, Ordering},
};

/// A nameless device of 256 units in blocks of 4, that wears fast.
pub(crate) const SMALL: &str =
    "ftl=nameless capacity=1m planes=2 pages_per_block=4 spare_percent=15 endurance=8 wear_out=0 delay=0";

pub(crate) fn in_vm() -> bool {
    std::env::var_os("FLASHBED_KO").is_some()
}

pub(crate) fn settings(pairs: &str) -> Settings {
    let mut settings = Settings::default();
    for (key, value) in pairs
        .split_whitespace()
        .filter_map(|pair| pair.split_once('='))
    {
        settings.set_by_name(key, value).unwrap();
    }
    settings
}

pub(crate) enum Rig {
    Emulated(Emulator),
    Kernel(String),
}

fn folder(name: &str) -> String {
    format!("/sys/kernel/config/flashbed/{name}")
}

/// A file of the device in sysfs. An NVMe namespace is there under the name that its link leads to.
fn sysfs(name: &str, file: &str) -> String {
    let disk = fs::read_link(format!("/dev/{name}")).unwrap_or(name.into());
    format!("/sys/block/{}/flashbed/{file}", disk.display())
}

impl Rig {
    pub(crate) fn new(pairs: &str) -> Self {
        static DEVICES: AtomicU32 = AtomicU32::new(0);
        if !in_vm() {
            return Self::Emulated(Emulator::with_settings(pairs).unwrap());
        }
        let name = format!("test-{}", DEVICES.fetch_add(1, Ordering::Relaxed));
        fs::create_dir(folder(&name)).unwrap();
        let further = std::env::var("FLASHBED_TEST_SETTINGS").unwrap_or_default();
        for (key, value) in pairs
            .split_whitespace()
            .chain(further.split_whitespace())
            .chain(["power=1"])
            .filter_map(|pair| pair.split_once('='))
        {
            fs::write(format!("{}/{key}", folder(&name)), value).unwrap();
        }
        Self::Kernel(name)
    }

    pub(crate) fn channel(&self) -> Box<dyn Channel> {
        match self {
            Self::Emulated(emulator) => Box::new(emulator.channel()),
            Self::Kernel(name) => Box::new(KernelChannel::open(format!("/dev/{name}")).unwrap()),
        }
    }

    pub(crate) fn install(
        &self,
        subtypes: RangeInclusive<u32>,
        handler: impl Handler + Send + 'static,
    ) {
        match self {
            Self::Emulated(emulator) => emulator.install(subtypes, handler),
            Self::Kernel(name) => {
                let mut channel = KernelChannel::open(format!("/dev/{name}")).unwrap();
                channel.claim(subtypes.clone()).unwrap();
                // It ends when the device is removed.
                std::thread::spawn(move || channel.serve(subtypes, handler));
            }
        }
    }

    pub(crate) fn install_service(
        &self,
        subtypes: RangeInclusive<u32>,
        service: impl Service + Send + 'static,
    ) {
        match self {
            Self::Emulated(emulator) => emulator.install_service(subtypes, service),
            Self::Kernel(name) => {
                let mut channel = KernelChannel::open(format!("/dev/{name}")).unwrap();
                channel.claim(subtypes.clone()).unwrap();
                std::thread::spawn(move || channel.serve_with(subtypes, service));
            }
        }
    }

    pub(crate) fn control(&self, control: Control) {
        match self {
            Self::Emulated(emulator) => emulator.control(control).unwrap(),
            Self::Kernel(name) => fs::write(sysfs(name, "control"), control.to_string()).unwrap(),
        }
    }

    pub(crate) fn stat(&self, stat: Stat) -> u64 {
        match self {
            Self::Emulated(emulator) => emulator.counters().stats.get(stat),
            Self::Kernel(name) => {
                let text = fs::read_to_string(sysfs(name, stat.name()));
                text.unwrap().trim().parse().unwrap()
            }
        }
    }

    pub(crate) fn check(&self) {
        match self {
            Self::Emulated(emulator) => emulator.check().unwrap(),
            Self::Kernel(name) => assert_eq!(
                fs::read_to_string(format!("/sys/kernel/debug/flashbed/{name}/check")).unwrap(),
                "ok\n"
            ),
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if let Self::Kernel(name) = self {
            fs::remove_dir(folder(name)).unwrap();
        }
    }
}

pub(crate) fn metadata(value: u64) -> Metadata {
    Metadata(std::array::from_fn(|index| value.to_le_bytes()[index % 8]))
}

/// Short forms of the commands, with data and metadata made from a number.
pub(crate) trait Shorthand: Channel {
    fn data(&self, value: u64) -> Vec<u8> {
        value.to_le_bytes().repeat(self.info().unit_bytes / 8)
    }

    fn errno(&mut self, command: Command) -> i32 {
        self.execute(command).unwrap().errno
    }

    fn write_command(&self, value: u64) -> Command {
        Command::nameless_write(self.data(value), &[metadata(value)])
    }

    fn write(&mut self, value: u64) -> Name {
        self.run(self.write_command(value)).unwrap().names()[0]
    }

    fn overwrite_command(&self, name: Name, value: u64) -> Command {
        Command::nameless_overwrite(
            self.data(value),
            vec![Descriptor {
                name,
                ticket: 0,
                metadata: metadata(value),
            }],
        )
    }

    fn overwrite(&mut self, name: Name, value: u64) -> Name {
        self.run(self.overwrite_command(name, value))
            .unwrap()
            .names()[0]
    }

    /// The number that the unit was written from, or an errno.
    fn read(&mut self, name: Name) -> Result<u64, i32> {
        let read = self
            .execute(Command::physical_read(self.info(), &[name]))
            .unwrap();
        let value = u64::from_le_bytes(*read.command.data.first_chunk().unwrap());
        if read.errno != 0 {
            return Err(read.errno);
        }
        assert!(
            read.command.data == self.data(value)
                && read.command.units[0].metadata == metadata(value)
        );
        Ok(value)
    }

    fn want(&mut self, migrations: bool, events: bool) {
        self.subscribe(Subscription {
            migrations,
            events,
            ..Subscription::default()
        })
        .unwrap();
    }

    fn migrations(&mut self) -> Vec<Migration> {
        let migration = |upcall| match upcall {
            Upcall::Migration(migration) => migration,
            other => panic!("{other:?}"),
        };
        std::iter::from_fn(|| self.receive().unwrap())
            .map(migration)
            .collect()
    }
}

impl<C: Channel + ?Sized> Shorthand for C {}
