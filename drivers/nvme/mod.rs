// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Devices with `interface=nvme`: which controller each is on, and under which NSIDs.
//!
//! The model decodes the commands and builds the pages. The order of locks is: the shared controllers, the
//! NVMe core's, a controller's firmware, a namespace's cursor, and then as for a channel.

mod firmware;
mod forward;
mod io;
mod namespace;

use crate::{
    device::Device,
    instance::Refusal,
    model::{
        nvme::{CommandSet, MAX_NAMESPACES},
        settings::Key,
    },
    sys::{
        block::{
            nvme::{random_uuid, AddError, Controller, Disk},
            Queues,
        },
        errno::Errno,
    },
    sysfs,
};
use firmware::Firmware;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};
use namespace::Namespace;

/// The controllers that devices share, each with its `nvme_controller`. The lock is held while one joins or leaves.
#[pin_data]
pub(crate) struct Controllers {
    #[pin]
    shared: Mutex<KVec<(u64, Arc<Controller<Firmware>>)>>,
}

impl Controllers {
    pub(crate) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { shared <- new_mutex!(KVec::new()) }),
            GFP_KERNEL,
        )
    }
}

/// A device's place on a controller. The last to leave one removes it.
pub(crate) struct Membership {
    /// Present until it is dropped.
    disk: Option<Disk<Firmware, sysfs::Entry>>,
    /// For a shared controller.
    controllers: Option<Arc<Controllers>>,
}

fn refusal(device: &Device, error: AddError) -> Refusal {
    let name = &*device.name;
    let (errno, cause) = match error {
        AddError::Link(EEXIST) => (EEXIST, "a file in /dev has this name"),
        AddError::Link(errno) => (errno, "its link in /dev cannot be made"),
        AddError::Other(ENOENT) => (ENODEV, "interface=nvme needs the module nvme-core, which cannot be loaded"),
        AddError::Other(ENODEV) => (ENODEV, "the NVMe core has not taken the namespace; the kernel's log may say why"),
        AddError::Other(errno) if errno == Errno::NotSupported.into() => (
            EINVAL,
            "interface=nvme needs a module that is built with the kernel's source and CONFIG_NVME_CORE",
        ),
        AddError::Other(errno) => (errno, "the NVMe namespace cannot be added"),
    };
    Refusal::new(name, errno, format_args!("{cause} ({errno:?})"))
}

#[inline(never)]
fn new_controller(device: &Device, queues: &Queues) -> Result<Arc<Controller<Firmware>>, Refusal> {
    random_uuid()
        .and_then(|uuid| Firmware::new(device, uuid, queues.count()))
        .and_then(|firmware| Controller::add(firmware, queues))
        .map_err(|errno| refusal(device, errno.into()))
}

/// Gives `device` the lowest NSIDs that are free.
#[inline(never)]
fn add_disk(
    controller: &Arc<Controller<Firmware>>,
    device: &Arc<Device>,
    depth: u32,
) -> Result<Disk<Firmware, sysfs::Entry>, Refusal> {
    let (firmware, sets) = (controller.firmware(), CommandSet::of(&device.config));
    if let Some((key, value)) = firmware.conflict(&device.config) {
        let (name, own, value) = (
            key.name(),
            device.config.settings().value(key),
            key.value(value),
        );
        return Err(Refusal::new(
            &device.name,
            EINVAL,
            format_args!("{name}={own} differs from its controller's; set {name}={value}, or another nvme_controller"),
        ));
    }
    let free = || (1..=MAX_NAMESPACES).filter(|&nsid| firmware.is_free(nsid));
    let (Some(first), Some(last)) = (free().next(), free().nth(sets.len() - 1)) else {
        return Err(Refusal::new(
            &device.name,
            ENOSPC,
            format_args!(
                "a controller has at most {MAX_NAMESPACES} namespaces; set another nvme_controller"
            ),
        ));
    };
    let add = || {
        let owner = device.inspect().new_owner();
        let namespace = |&set| Namespace::new(device, set, first, owner);
        let (blocks, others) = sets.split_last().ok_or(EINVAL)?;
        let (other, blocks) = (
            others.first().map(namespace).transpose()?,
            namespace(blocks)?,
        );
        let (other, folder) = (
            other.as_ref().map(|other| (first, other)),
            sysfs::folder(device)?,
        );
        Disk::add(
            &device.name,
            controller,
            other,
            (last, &blocks),
            depth,
            folder,
        )
    };
    add().map_err(|error| refusal(device, error))
}

impl Membership {
    /// A controller that it makes gets these `queues`.
    pub(crate) fn join(
        controllers: &Arc<Controllers>,
        device: &Arc<Device>,
        queues: &Queues,
    ) -> Result<Self, Refusal> {
        let number = device.config.settings().get(Key::NvmeController);
        let mut shared = (number != 0).then(|| controllers.shared.lock());
        if let Some(shared) = &mut shared {
            let reserved = shared.reserve(1, GFP_KERNEL);
            reserved.map_err(|errno| refusal(device, errno.into()))?;
        }
        let found = shared
            .iter()
            .flat_map(|shared| shared.iter())
            .find(|(own, _)| *own == number);
        let (controller, is_new) = match found {
            Some((_, controller)) => (controller.clone(), false),
            None => (new_controller(device, queues)?, true),
        };
        let disk = Some(add_disk(&controller, device, queues.depth)?);
        if let Some(shared) = shared.as_mut().filter(|_| is_new) {
            // It cannot fail: the room is reserved.
            let _ = shared.push_within_capacity((number, controller));
        }
        let controllers = shared.map(|_| controllers.clone());
        Ok(Self { disk, controllers })
    }

    /// See [`Disk::seal`].
    pub(crate) fn seal(&mut self) -> Result {
        self.disk.as_mut().map_or(Ok(()), Disk::seal)
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let shared = self.controllers.as_ref().map(|all| all.shared.lock());
        self.disk = None;
        if let Some(mut shared) = shared {
            shared.retain(|(_, controller)| !controller.firmware().is_empty());
        }
    }
}
