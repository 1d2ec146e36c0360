// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A controller's own state: its registers, its features, its error log and its list of namespaces.

use super::Namespace;
use crate::{
    device::Device,
    job::Job,
    model::{
        nvme::{self, Admin, CommandSet, Entry, Member, Status, MAX_NAMESPACES},
        settings::{Config, Key},
    },
    platform::Kernel,
    sys::{
        block::{
            self,
            nvme::{Command, Events, Payload},
            Outcome,
        },
        lock::IoMutex,
    },
};
use kernel::{new_mutex, prelude::*, str::CString, sync::Arc};

/// By NSID, from 1.
struct Members([Option<Arc<Namespace>>; MAX_NAMESPACES as usize]);

impl Members {
    fn namespace(&self, nsid: u32) -> Option<&Namespace> {
        self.0.get(nsid.wrapping_sub(1) as usize)?.as_deref()
    }

    fn iter(&self) -> impl Iterator<Item = &Arc<Namespace>> {
        self.0.iter().flatten()
    }
}

impl nvme::Members<Kernel> for Members {
    type Device = Namespace;

    fn get(&self, nsid: u32) -> Option<Member<'_, Namespace>> {
        self.namespace(nsid).map(|namespace| Member {
            device: namespace,
            command_set: namespace.command_set,
            uuid: namespace.uuid,
            group: namespace.group,
        })
    }
}

struct State {
    controller: KBox<nvme::Controller>,
    members: KBox<Members>,
}

impl State {
    fn update_namespaces(&self) {
        let caches_writes = self.controller.caches_writes();
        self.members
            .iter()
            .for_each(|namespace| namespace.follow(caches_writes));
    }
}

#[pin_data]
pub(crate) struct Firmware {
    /// The name of its first device.
    address: CString,
    #[pin]
    events: Events,
    #[pin]
    state: IoMutex<State>,
}

impl Firmware {
    #[inline(never)]
    pub(super) fn new(first: &Device, uuid: [u8; 16], io_queues: u32) -> Result<Arc<Self>> {
        let state = State {
            controller: KBox::new(
                nvme::Controller::new(&first.config, uuid, io_queues),
                GFP_KERNEL,
            )?,
            members: KBox::new(
                Members([const { None }; MAX_NAMESPACES as usize]),
                GFP_KERNEL,
            )?,
        };
        let firmware = try_pin_init!(Self {
            address: CString::try_from(&*first.name)?,
            events <- Events::new(),
            state <- IoMutex::new(new_mutex!(state)),
        });
        Arc::pin_init(firmware, GFP_KERNEL)
    }

    /// The setting that keeps a device with `config` from joining, and the value that it must have.
    pub(super) fn conflict(&self, config: &Config) -> Option<(Key, u64)> {
        let state = self.state.lock();
        let zoned = state
            .members
            .iter()
            .find(|own| own.command_set == CommandSet::Zoned);
        state
            .controller
            .conflict(config, zoned.map(|zoned| &zoned.device.config))
    }

    pub(super) fn is_free(&self, nsid: u32) -> bool {
        self.state.lock().members.namespace(nsid).is_none()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().members.iter().next().is_none()
    }

    #[cold]
    pub(super) fn log_error(&self, entry: &Entry, queue: u16, status: Status) {
        self.state.lock().controller.log_error(entry, queue, status);
    }
}

impl block::nvme::Firmware for Firmware {
    type Driver = Device;
    type Namespace = Namespace;

    fn address(&self) -> &CStr {
        &self.address
    }

    fn events(&self) -> &Events {
        &self.events
    }

    fn read_register(&self, offset: u32) -> u64 {
        self.state.lock().controller.read_register(offset)
    }

    fn write_register(&self, offset: u32, value: u32) {
        self.state.lock().controller.write_register(offset, value);
    }

    fn reset(&self) {
        let state = self.state.lock();
        state.update_namespaces();
        state
            .members
            .iter()
            .for_each(|namespace| namespace.abort_transactions());
    }

    fn list(&self, nsid: u32, namespace: Option<Arc<Namespace>>) {
        let mut state = self.state.lock();
        if let Some(slot) = state.members.0.get_mut(nsid.wrapping_sub(1) as usize) {
            *slot = namespace;
        }
        state.update_namespaces();
    }

    fn admin(&self, entry: &Entry, payload: &mut Payload<'_>) -> (Status, u64) {
        let state = &mut *self.state.lock();
        let (nsid, retains, rewinds) = match state.controller.admin(entry, &*state.members, payload)
        {
            Admin::Done { status, result } => {
                state.update_namespaces();
                return (status, result);
            }
            Admin::Upcalls {
                nsid,
                retains,
                rewinds,
            } => (nsid, retains, rewinds),
        };
        let Some(namespace) = state.members.namespace(nsid) else {
            return (Status::INVALID_NAMESPACE, 0);
        };
        if !retains {
            self.events.clear(nsid);
        }
        let has_more = namespace.read_upcalls(payload, retains, rewinds);
        if !retains {
            self.events.unmask(nsid, has_more.unwrap_or(true));
        }
        (has_more.err().unwrap_or(Status::SUCCESS), 0)
    }

    #[inline]
    fn driver(namespace: &Namespace) -> &Arc<Device> {
        &namespace.device
    }

    #[inline]
    fn io(&self, namespace: &Namespace, command: &mut Command<'_, Device>) -> Outcome {
        let answer = namespace.take(command);
        if answer.status != Status::SUCCESS {
            self.log_error(&command.entry, command.queue(), answer.status);
        }
        command.answer(answer.status, answer.result);
        answer.outcome
    }

    fn arrange_retry(device: &Device, job: &Job) {
        device.watch_forwarded(job);
    }
}
