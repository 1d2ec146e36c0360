// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ioctls of the block device, and those of a channel.

use super::Channel;
use crate::{
    device::Device,
    model::{drive::commands::Spec, settings::Key, stats::Stat},
    sys::{
        abi::*,
        block::Handle,
        caller::Array,
        descriptor::{self, Endpoint, Readiness},
        ioctl::{Batch, Ioctl},
        wait::WaitQueue,
    },
};
use kernel::{prelude::*, sync::Arc};

pub(crate) fn block_ioctl(
    open: impl FnOnce() -> Result<Handle<Device>>,
    ioctl: u32,
    argument: u64,
) -> Result<c_int> {
    match ioctl {
        FLASHBED_IOC_INFO => Array::user(argument).write(0, &info(&open()?)?).map(|()| 0),
        FLASHBED_IOC_OPEN => descriptor::install(Channel::new(open()?)?),
        FLASHBED_IOC_OPEN_FD => {
            // A stacked device passes ioctls on, and only the descriptor shows which was opened.
            let handle = open()?;
            handle
                .is_same_as(argument as u32)?
                .then_some(())
                .ok_or(EXDEV)?;
            descriptor::install(Channel::new(handle)?)
        }
        _ => Err(ENOTTY),
    }
}

#[inline(never)]
fn info(handle: &Handle<Device>) -> Result<flashbed_info> {
    let (device, bytes) = (handle.driver(), handle.bytes());
    let (config, geometry) = (&device.config, device.config.geometry());
    let mut info = flashbed_info {
        abi_version: FLASHBED_ABI_VERSION,
        unit_bytes: geometry.unit_bytes.try_into()?,
        logical_units: (bytes.end - bytes.start) / geometry.unit_bytes,
        physical_units: geometry.units(),
        free_units: device.inspect().stats().get(Stat::NamelessFreeBytes) / geometry.unit_bytes,
        channels: geometry.channels.try_into()?,
        planes: geometry.planes.try_into()?,
        pages_per_block: geometry.pages_per_block.try_into()?,
        units_per_page: geometry.units_per_page.try_into()?,
        supported: Spec::supported_by(config),
        features: u64::from(config.takes_temperature()) * u64::from(FLASHBED_TAKES_TEMPERATURE),
        ..Default::default()
    };
    let name = config.settings().value(Key::Ftl).choice().unwrap_or("");
    for (slot, byte) in info.ftl.iter_mut().take(15).zip(name.bytes()) {
        *slot = byte;
    }
    Ok(info)
}

/// Checks a batch of commands or upcalls.
fn checked<T>(batch: Batch<T>) -> Result<Batch<T>> {
    if batch.flags & !FLASHBED_WAIT != 0 {
        return Err(EINVAL);
    }
    (batch.count <= FLASHBED_MAX_COMMANDS)
        .then_some(batch)
        .ok_or(EMSGSIZE)
}

impl Endpoint for Channel {
    /// The large arms are not inlined, or the replay of a crash log would have their frames below its own.
    fn ioctl(&self, ioctl: Ioctl<'_>) -> Result<c_int> {
        match ioctl {
            Ioctl::Info(out) => out.write(0, &info(&self.handle)?).map(|()| 0),
            Ioctl::Execute(command) => self.execute(&command).map(|()| 0),
            Ioctl::SubmitAndWait(batch) => self.submit_and_wait(&checked(batch)?),
            Ioctl::Submit(batch) => self.submit(checked(batch)?),
            Ioctl::Reap(batch) => self.reap(&checked(batch)?),
            Ioctl::Receive(batch) => self.receive(&checked(batch)?),
            Ioctl::Subscribe(wanted) => self.subscribe(&wanted).map(|()| 0),
            Ioctl::Fetch(command, data) => self.fetch(&command, &data).map(|()| 0),
            Ioctl::Reply(command, data) => self.reply(&command, &data).map(|()| 0),
            Ioctl::Save(batch) => self.save(&batch),
            Ioctl::Record(batch) => self.record(&batch),
            Ioctl::Fork(fork, losses) => self.fork(&fork, &losses).map(|()| 0),
            Ioctl::Log(flags) => self.control_log(flags),
            Ioctl::ReadLog(wanted, place, room) => self.read_log(wanted, &place, &room),
        }
    }

    fn queues(&self) -> [&Arc<WaitQueue>; 2] {
        [&self.completions, &self.device().upcalls]
    }

    fn readiness(&self) -> Readiness {
        Readiness {
            is_readable: self.has_completion() || self.has_upcall(),
            has_hung_up: self.device().is_gone(),
        }
    }
}
