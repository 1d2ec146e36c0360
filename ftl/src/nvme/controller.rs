// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A controller: its registers, its namespaces, and sending each admin command on.

use super::{
    entry::{admin, ALL_NAMESPACES},
    features::Features,
    logs::ErrorLog,
    status::{check, Outcome},
    Backend, Buffer, CommandSet, Entry, Namespace, Status, MAX_NAMESPACES,
};
use crate::model::{
    drive::{Drive, MAX_DISCARD},
    memory::Bytes,
    prelude::*,
};
use core::marker::PhantomData;

pub(super) const VERSION: u32 = 0x2_0000;

/// The offsets of the registers.
const CAP: u32 = 0x00;
const CAP_UPPER: u32 = 0x04;
const VS: u32 = 0x08;
const CC: u32 = 0x14;
const CSTS: u32 = 0x1c;

/// In CC.
const ENABLE: u32 = 1;
const SHUT_DOWN: u32 = 3 << 14;

/// An active namespace.
pub struct Member<'a, D> {
    /// Its device.
    pub device: &'a D,
    /// Its command set.
    pub command_set: CommandSet,
    /// What tells it from all others. The two namespaces of a key-value store may be given the same.
    pub uuid: [u8; 16],
    /// The device's first NSID, which is its endurance group.
    pub group: u32,
}

/// The namespaces of a controller.
pub trait Members<P: Platform> {
    /// What is behind each.
    type Device: Backend<P>;

    /// The one with `nsid`, if that is active.
    fn get(&self, nsid: u32) -> Option<Member<'_, Self::Device>>;
}

/// How an admin command has ended.
#[allow(missing_docs)]
pub enum Admin {
    /// It completes at once.
    Done { status: Status, result: u64 },
    /// It is a valid read of [`UPCALL_LOG`](super::UPCALL_LOG), which the transport fills.
    Upcalls {
        nsid: u32,
        /// RAE.
        retains: bool,
        /// Whether it first goes back to the oldest migration that is pending.
        rewinds: bool,
    },
}

/// The registers, the features and the error log of a controller.
pub struct Controller {
    pub(super) uuid: [u8; 16],
    /// Its `nvme_controller`. If that is 0, the next few say what its one device has. Else devices may yet
    /// join, and Linux asks only once, so it has everything.
    pub(super) number: u8,
    pub(super) ftl: &'static str,
    pub(super) last_nsid: u32,
    /// A bit for each identifier.
    pub(super) command_sets: u8,
    pub(super) has_cache: bool,
    pub(super) has_fdp: bool,
    /// The longest discard that the host is asked to send, or 0.
    pub(super) max_discard: u32,

    pub(super) queue_depth: u64,
    poll_queues: u64,
    pub(super) max_sectors: u64,
    /// Once the host has been told. Linux keeps that, even if all zoned namespaces go.
    pub(super) append_sectors: Option<u64>,
    pub(super) io_queues: u32,

    configuration: u32,
    pub(super) features: Features,
    pub(super) errors: ErrorLog,
    /// A bit for each namespace: those that were active at the latest command, and those that have come or gone.
    active: Option<u64>,
    pub(super) changed: u64,
}

impl Controller {
    /// `config` is the first device's. The NQN and the serial number come from `uuid`.
    pub fn new(config: &Config, uuid: [u8; 16], io_queues: u32) -> Self {
        let get = |key| config.settings.get(key);
        let (is_shared, sets) = (get(Key::NvmeController) != 0, CommandSet::of(config));
        let own_sets = sets.iter().fold(1, |all, &set| all | (1 << set as u8));
        Self {
            uuid,
            number: get(Key::NvmeController) as u8,
            ftl: config.ftl.name,
            last_nsid: if is_shared {
                MAX_NAMESPACES
            } else {
                sets.len() as u32
            },
            command_sets: if is_shared { 0b111 } else { own_sets },
            has_cache: is_shared || get(Key::WriteCache) != 0,
            has_fdp: is_shared || config.streams() > 0,
            max_discard: match is_shared {
                true => MAX_DISCARD as u32,
                false => Namespace::new(config, CommandSet::Nvm).max_discard,
            },
            queue_depth: get(Key::QueueDepth),
            poll_queues: get(Key::PollQueues),
            max_sectors: get(Key::MaxSectors),
            append_sectors: None,
            io_queues,
            configuration: 0,
            features: Features::DEFAULT,
            errors: ErrorLog::default(),
            active: None,
            changed: 0,
        }
    }

    /// The first controller-wide setting in which a device that would join differs, and the controller's
    /// value of it. `zoned` is the config of a zoned member, if there is one.
    pub fn conflict(&self, config: &Config, zoned: Option<&Config>) -> Option<(Key, u64)> {
        let append = zoned.map(|zoned| zoned.settings.get(Key::ZoneAppendMaxSectors));
        let append = config.zones.and(append.or(self.append_sectors));
        [
            (Key::QueueDepth, self.queue_depth),
            (Key::PollQueues, self.poll_queues),
            (Key::MaxSectors, self.max_sectors),
        ]
        .into_iter()
        .chain(append.map(|sectors| (Key::ZoneAppendMaxSectors, sectors)))
        .find(|&(key, value)| config.settings.get(key) != value)
    }

    /// CAP, VS, CC or CSTS. All others are zero.
    pub fn read_register(&self, offset: u32) -> u64 {
        // Contiguous queues, ready in a second, and the NVM command set among others.
        let capabilities = self.queue_depth | (1 << 16) | (2 << 24) | (1 << 37) | (1 << 43);
        let is_shut_down = self.configuration & SHUT_DOWN != 0;
        match offset {
            CAP => capabilities,
            CAP_UPPER => capabilities >> 32,
            VS => VERSION.into(),
            CC => self.configuration.into(),
            CSTS => u64::from(self.configuration & ENABLE) | (u64::from(is_shut_down) << 3),
            _ => 0,
        }
    }

    /// Only CC can be written. Clearing EN is a reset, which restores the features.
    pub fn write_register(&mut self, offset: u32, value: u32) {
        if offset == CC {
            self.configuration = value;
            if value & ENABLE == 0 {
                self.features = Features::DEFAULT;
            }
        }
    }

    /// False while the host has the volatile write cache disabled.
    pub fn caches_writes(&self) -> bool {
        self.features.write_cache != 0
    }

    /// Adds a command of `queue` that has failed to the error log. [`Controller::admin`] logs its own.
    pub fn log_error(&mut self, entry: &Entry, queue: u16, status: Status) {
        self.errors.add(entry, queue, status);
    }

    /// Carries out an admin command.
    #[inline(never)]
    pub fn admin<P: Platform<Payload: Bytes>>(
        &mut self,
        entry: &Entry,
        members: &impl Members<P>,
        buffer: &mut impl Buffer,
    ) -> Admin {
        let nsids = (1..=self.last_nsid).filter(|&nsid| members.get(nsid).is_some());
        let active = nsids.fold(0, |all, nsid| all | (1 << (nsid - 1)));
        self.changed |= self.active.replace(active).unwrap_or(active) ^ active;
        let mut task = AdminTask {
            controller: self,
            entry,
            members: &|nsid| members.get(nsid),
            buffer,
            platform: PhantomData,
        };
        task.run().unwrap_or_else(|failure| {
            self.log_error(entry, 0, failure.status);
            Admin::Done {
                status: failure.status,
                result: 0,
            }
        })
    }

    pub(super) fn command_set(&self, identifier: u32) -> Result<CommandSet, Status> {
        let all = [CommandSet::Nvm, CommandSet::KeyValue, CommandSet::Zoned];
        let set = all.get(identifier as usize).copied();
        set.filter(|&set| self.command_sets & (1 << set as u8) != 0)
            .ok_or(Status::INVALID_FIELD)
    }
}

/// An admin command that is being carried out.
pub(super) struct AdminTask<'a, P, D> {
    pub(super) controller: &'a mut Controller,
    pub(super) entry: &'a Entry,
    members: &'a dyn Fn(u32) -> Option<Member<'a, D>>,
    pub(super) buffer: &'a mut dyn Buffer,
    platform: PhantomData<P>,
}

impl<'a, P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'a, P, D> {
    fn run(&mut self) -> Outcome<Admin> {
        check(!self.entry.is_fused(), Status::INVALID_FIELD)?;
        let (has_fdp, mut result) = (self.controller.has_fdp, 0);
        match self.entry.opcode() {
            admin::GET_LOG_PAGE => return self.get_log_page(),
            admin::IDENTIFY => self.identify()?,
            admin::GET_FEATURES => result = self.get_feature()?,
            admin::SET_FEATURES => result = self.set_feature()?,
            admin::FORMAT => self.format()?,
            admin::DIRECTIVE_SEND if has_fdp => self.send_directive()?,
            admin::DIRECTIVE_RECEIVE if has_fdp => self.receive_directive()?,
            admin::ABORT => {
                self.expect_bytes(0)?;
                // Not aborted: a command is carried out as it arrives, and only its completion waits.
                result = 1;
            }
            // The transport holds the one request that may be outstanding.
            admin::ASYNC_EVENT => return Err(Status::EVENT_LIMIT.into()),
            _ => return Err(Status::INVALID_OPCODE.into()),
        }
        Ok(Admin::Done {
            status: Status::SUCCESS,
            result: result.into(),
        })
    }

    pub(super) fn expect_bytes(&self, bytes: u64) -> Result<(), Status> {
        check(self.buffer.size() as u64 == bytes, Status::DATA_LENGTH)
    }

    /// The namespace that the command names. `None` if that is valid, but not active.
    pub(super) fn valid_member(&self) -> Result<Option<Member<'a, D>>, Status> {
        let is_valid = (1..=self.controller.last_nsid).contains(&self.entry.nsid());
        check(is_valid, Status::INVALID_NAMESPACE).map(|()| (self.members)(self.entry.nsid()))
    }

    /// The namespace that the command names.
    pub(super) fn member(&self) -> Result<Member<'a, D>, Status> {
        self.valid_member()?.ok_or(Status::INVALID_FIELD)
    }

    /// The same, or `None` if the command is about the whole controller.
    pub(super) fn member_or_all(&self) -> Result<Option<Member<'a, D>>, Status> {
        match self.entry.nsid() {
            0 | ALL_NAMESPACES => Ok(None),
            _ => self.member().map(Some),
        }
    }

    /// The first namespace of the endurance group with this identifier.
    pub(super) fn group(&self, group: u32) -> Result<Member<'a, D>, Status> {
        let found = self.groups().find(|member| member.group == group);
        found.ok_or(Status::INVALID_FIELD)
    }

    /// The active namespaces, with their NSIDs.
    pub(super) fn namespaces(&self) -> impl Iterator<Item = (u32, Member<'a, D>)> {
        let members = self.members;
        (1..=self.controller.last_nsid).filter_map(move |nsid| Some((nsid, members(nsid)?)))
    }

    /// The first namespace of each device.
    pub(super) fn groups(&self) -> impl Iterator<Item = Member<'a, D>> {
        self.namespaces()
            .filter_map(|(nsid, member)| (member.group == nsid).then_some(member))
    }

    /// Runs `work` on the drive of `member`, or with `None` on each drive, until it fails.
    #[inline(never)]
    pub(super) fn visit(
        &self,
        member: Option<&Member<'a, D>>,
        work: &mut dyn FnMut(&mut Drive<P>, Nanos) -> Outcome,
    ) -> Outcome {
        let mut visit = |member: &Member<'a, D>| member.device.with_drive(&mut *work);
        match member {
            Some(member) => visit(member),
            None => self.groups().try_for_each(|member| visit(&member)),
        }
    }
}
