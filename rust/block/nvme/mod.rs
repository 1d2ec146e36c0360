// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A controller on the kernel's NVMe core. The core makes the disks and turns requests into commands.
//! Those then complete as the requests of our own disk do: from timers, or when they are polled.

mod command;
mod controller;
mod disk;
mod events;
mod link;
pub(super) mod overlay;
mod queues;
pub(super) mod shim;

pub(crate) use command::{Command, Payload};
pub(crate) use controller::{random_uuid, Controller};
pub(crate) use disk::{AddError, Disk};
pub(crate) use events::Events;

use super::{Driver, Outcome};
use crate::model::nvme::{Entry, Status};
use kernel::{prelude::*, sync::Arc};

/// What a controller's registers and commands are given to. All of it may sleep.
pub(crate) trait Firmware: Sized + Send + Sync + 'static {
    type Driver: Driver;
    type Namespace: Send + Sync + 'static;

    /// What sysfs shows as the controller's `traddr`.
    fn address(&self) -> &CStr;

    fn events(&self) -> &Events;

    fn read_register(&self, offset: u32) -> u64;

    fn write_register(&self, offset: u32, value: u32);

    /// Called while a reset has disabled the controller, and no command is being taken.
    fn reset(&self);

    /// From here on, Identify lists this `namespace` under `nsid`, or none.
    fn list(&self, nsid: u32, namespace: Option<Arc<Self::Namespace>>);

    /// Carries out an admin command, under the rules of [`Driver::queue`]. Returns its status and result.
    fn admin(&self, entry: &Entry, payload: &mut Payload<'_>) -> (Status, u64);

    /// The one that times the commands of `namespace`. It never changes.
    fn driver(namespace: &Self::Namespace) -> &Arc<Self::Driver>;

    /// Takes an I/O command, likewise. If that ends well, it has the status that `command` was given.
    fn io(&self, namespace: &Self::Namespace, command: &mut Command<'_, Self::Driver>) -> Outcome;

    /// [`Driver::arrange_retry`] for a command that was parked to wait for `job`.
    fn arrange_retry(driver: &Self::Driver, job: &<Self::Driver as Driver>::Job);
}
